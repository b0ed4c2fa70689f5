// `npm run bench`: measures each workload beside its peers. Run from the package root.

import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism, cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError } from "commander";
import type { Settings } from "./harness/benchmark";
import { WORKLOADS } from "./workloads";

function positive(text: string): number {
  const value = Number(text);
  if (!(value > 0 && value < Infinity))
    throw new InvalidArgumentError("Expected a number above 0.");
  return value;
}

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("Expected a whole number above 0.");
  return Number(text);
}

/** Threads that wait for a taken core can make a contender look many times slower than it is. */
async function warnIfBusy(): Promise<void> {
  const windowMs = 300;
  const busyMs = (): number =>
    cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0);
  const before = busyMs();
  await sleep(windowMs);
  const cores = (busyMs() - before) / windowMs;
  if (cores > 0.5) console.log(`  warning: other programs keep ${cores.toFixed(1)} cores busy`);
}

/** The ticks that all cores have worked, and that a virtual machine's host has taken from them. */
function readTicks(): { worked: number; stolen: number } {
  const line = existsSync("/proc/stat") ? readFileSync("/proc/stat", "utf8").split("\n")[0] : "";
  const [user = 0, nice = 0, system = 0, , , , , stolen = 0] =
    line.match(/\d+/g)?.map(Number) ?? [];
  return { worked: user + nice + system, stolen };
}

async function watchingHost<Result>(work: () => Promise<Result>): Promise<Result> {
  const before = readTicks();
  const result = await work();
  const after = readTicks();
  const stolen = after.stolen - before.stolen;
  const share = stolen / (stolen + after.worked - before.worked);
  if (share > 0.1) console.log(`  warning: the host took ${Math.round(100 * share)}% of the time`);
  return result;
}

const command = new Command("npm run bench --")
  .argument("[filters...]", "run only the workloads whose name contains one of these")
  .option("--threads <count>", "threads for every contender", count, availableParallelism())
  .option("--rounds <count>", "turns that each contender takes", count, 7)
  .option("--seconds <length>", "length of one turn", positive, 0.4)
  .addHelpText("after", `\nWorkloads:\n  ${WORKLOADS.map(({ name }) => name).join("\n  ")}`)
  .parse();

const filters = command.args;
const unmatched = filters.find((filter) => !WORKLOADS.some(({ name }) => name.includes(filter)));
if (unmatched) command.error(`error: no workload's name contains "${unmatched}"; see --help`);

const scratch = mkdtempSync(join(tmpdir(), "gradsmith-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
const settings: Settings = { ...command.opts<Omit<Settings, "scratch">>(), scratch };

console.log(`${cpus()[0]?.model.trim()}, Node ${process.version}, threads: ${settings.threads}`);
console.log(
  `Medians of the 20 ms slices of ${settings.rounds} rounds; ± is half the interquartile range.`,
);
console.log("A ratio is the fastest peer's time over ours, so above 1 gradsmith is faster.");

/** The ratios in each family of workloads, such as `train/compiled`. */
const families = new Map<string, number[]>();

for (const { name, run } of WORKLOADS) {
  if (filters.length > 0 && !filters.some((filter) => name.includes(filter))) continue;
  console.log(`\n${name}`);
  await warnIfBusy();
  try {
    const ratio = await watchingHost(() => run(settings));
    const family = name.replace(/(\/\d.*|\/[^/]*)$/, "");
    // So small a step measures only the overhead of a call, and would flatter the mean.
    if (ratio && name !== "train/compiled/tiny")
      families.set(family, [...(families.get(family) ?? []), ratio]);
  } catch (error) {
    console.error(`  FAILED: ${error instanceof Error ? error.message : String(error)}`);
    process.exitCode = 1;
  }
}

for (const [family, ratios] of [...families].filter(([, { length }]) => length > 1)) {
  const mean = Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
  const lowest = Math.min(...ratios).toFixed(2);
  console.log(
    `\n${family}: geometric mean ${mean.toFixed(2)} of ${ratios.length}, lowest ${lowest}`,
  );
}
