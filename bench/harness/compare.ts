// Races gradsmith against its peers on one job: checks their outputs, takes turns, and reports.

import { setTimeout as sleep } from "node:timers/promises";
import { type Settings, formatBytes, formatTimes, median, quantile } from "./benchmark";
import { type Contender, type Running, start } from "./contender";

/** Longer than OpenMP, OpenBLAS or our own pool spin before their threads sleep. */
const PAUSE_MS = 250;
const WARM_UP_TURNS = 3;

/** How far outputs may differ, as a share of the largest one. */
const TOLERANCE = 1e-3;

export interface Race {
  readonly ours: Contender;
  readonly peers: readonly Contender[];
  readonly job: object;
  /** One more column, from the median seconds. */
  readonly describeSpeed?: (seconds: number) => string;
}

interface Entrant {
  readonly running: Running;
  readonly label: string;
  readonly output: readonly number[];
  readonly ranks: number | undefined;
  readonly times: number[];
}

/** A contender's median time, and its peak memory in bytes. */
export interface Result {
  readonly seconds: number;
  /** The time that a tenth of the slices beat. Other programs disturb it less than the median. */
  readonly fastest: number;
  readonly peak: number | undefined;
}

/** Measures and prints, and gives the ratio if there is a peer. */
export async function compare(race: Race, settings: Settings): Promise<number | undefined> {
  const [ours, ...peers] = await measure(race, settings);
  if (peers.length === 0) return undefined;
  const ratio = Math.min(...peers.map(({ seconds }) => seconds)) / ours.seconds;
  const calm = Math.min(...peers.map(({ fastest }) => fastest)) / ours.fastest;
  const share = Number(ours.peak) / Math.min(...peers.map(({ peak }) => Number(peak)));
  const memory = share > 0 ? `; memory ${share.toFixed(2)} of the leanest peer's` : "";
  console.log(
    `  ratio ${ratio.toFixed(2)} (fastest tenth ${calm.toFixed(2)})${memory}; the outputs agree`,
  );
  return ratio;
}

/** Prints and gives a result for each contender that is there, ours first. */
export async function measure(race: Race, settings: Settings): Promise<Result[]> {
  const started: Running[] = [];
  try {
    const entrants: Entrant[] = [];
    for (const contender of [race.ours, ...race.peers]) {
      const running = start(contender, race.job, settings.threads);
      started.push(running);
      const greeting = await running.greeting;
      if ("missing" in greeting) console.log(`  missing: ${greeting.missing}`);
      else entrants.push({ running, ...greeting, ranks: contender.ranks, times: [] });
    }
    // A BatchNorm sees only its rank's rows, so other numbers of ranks give other losses.
    for (const peer of entrants.slice(1))
      checkAgreement(entrants.find(({ ranks }) => ranks === peer.ranks) ?? peer, peer);
    await takeTurns(entrants, settings);
    return entrants.map((entrant) => report(entrant, race));
  } finally {
    for (const running of started) running.stop();
  }
}

type Answer = Pick<Entrant, "label" | "output">;

export function checkAgreement(ours: Answer, peer: Answer): void {
  const limit = TOLERANCE * Math.max(...peer.output.map(Math.abs));
  // JSON turns NaN and infinity into null.
  const agrees = (value: number, index: number): boolean =>
    Number.isFinite(value) && Math.abs(value - peer.output[index]) <= limit;
  if (ours.output.length === peer.output.length && ours.output.every(agrees)) return;
  const outputs = [ours, peer].map(({ label, output }) => `\n    ${label}: ${output.join(", ")}`);
  throw new Error(`the outputs disagree${outputs.join("")}`);
}

async function takeTurns(entrants: readonly Entrant[], settings: Settings): Promise<void> {
  for (const { running } of entrants) await running.takeTurn(WARM_UP_TURNS * settings.seconds);
  for (let round = 0; round < settings.rounds; round++) {
    for (const { running, times } of entrants) {
      await sleep(PAUSE_MS);
      times.push(...(await running.takeTurn(settings.seconds)));
    }
  }
}

function report({ running, label, times, ranks }: Entrant, { describeSpeed }: Race): Result {
  const [seconds, peak] = [median(times), ranks ? undefined : running.peakMemory()];
  const memory = peak === undefined ? "" : `peak ${formatBytes(peak).padStart(8)}`;
  const columns = [label.padEnd(36), formatTimes(times), memory, describeSpeed?.(seconds)];
  console.log(`  ${columns.filter(Boolean).join("  ")}`);
  return { seconds, fastest: quantile(times, 0.1), peak };
}
