// Compiled C against nnc's, from the same NNL file and on one thread; and the time to compile.

import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { codegen, manualSeed, nn, nnl, randn, type Tensor } from "gradsmith";
import { formatBytes, formatTimes, median, type Workload } from "./harness/benchmark";

const NNC = process.env.GRADSMITH_NNC || "nnc";
const TOLERANCE = 1e-4;

type Forward = (x: Tensor) => Tensor;

function mnistCnn(): Forward {
  const features = [new nn.Conv2d(1, 32, 3), new nn.MaxPool2d(2), new nn.Flatten()];
  const head = [new nn.Linear(5408, 128), new nn.ReLU(), new nn.Linear(128, 10)];
  const model = new nn.Sequential(...features, ...head);
  return (x) => model.forward(x).softmax(1);
}

function residualBlock(): Forward {
  const half = (): (nn.Conv2d | nn.BatchNorm2d)[] => [
    new nn.Conv2d(64, 64, 3, { padding: 1 }),
    new nn.BatchNorm2d(64),
  ];
  const branch = new nn.Sequential(...half(), new nn.ReLU(), ...half());
  return (x) => x.add(branch.forward(x)).relu();
}

interface Entrant {
  readonly label: string;
  readonly program: string;
  readonly workspaceBytes: number;
  readonly times: number[];
}

function linked(folder: string, label: string, workspaceBytes: number): Entrant {
  const program = join(folder, label);
  const files = [resolve("bench/time-model.c"), `${program}.o`];
  execFileSync("cc", ["-O2", "-I", folder, ...files, "-o", program, "-lm"]);
  return { label, program, workspaceBytes, times: [] };
}

/** The workspace is the one that nnc reports, which is less than its code sets aside. */
function nncEntrant(cwd: string): Entrant | undefined {
  if (spawnSync(NNC, ["--version"]).status !== 0) return undefined;
  execFileSync(NNC, ["compile", "model.nnl", "--emit", "obj", "-o", "./nnc.o"], {
    cwd,
    stdio: "pipe",
  });
  const report = execFileSync(NNC, ["inspect", "model.nnl"], { cwd, encoding: "utf8" });
  return linked(cwd, "nnc", 1024 * Number(/Workspace: +([\d.]+) KB/.exec(report)?.[1]));
}

function againstNnc(
  name: string,
  make: () => Forward,
  [channels, height, width]: number[],
): Workload {
  return {
    name: `c/nnc/${name}`,
    async run({ scratch, rounds, seconds }) {
      manualSeed(0);
      const folder = join(scratch, name);
      const path = join(folder, "model.nnl");
      mkdirSync(folder);
      await nnl.save(make(), path, { inputs: [randn([1, channels, height, width])] });
      const source = readFileSync(path, "utf8").replace(/^model \w+/m, "model net");
      writeFileSync(path, source.replace("config {", 'config { io: "none";'));

      const input = randn([1, height, width, channels]);
      const options = { inputs: [input], name: "net", emit: "obj" } as const;
      const ours = await codegen.save(await nnl.load(path), join(folder, "gradsmith.o"), options);
      const entrants = [linked(folder, "gradsmith", ours.workspaceBytes)].concat(
        nncEntrant(folder) ?? [],
      );
      if (entrants.length === 1)
        console.log("  missing: nnc (cargo install nnlang, or set GRADSMITH_NNC)");

      for (let round = 0; round < rounds; round++) {
        const [own, peer = own] = entrants.map(({ program, times }) => {
          const answer = execFileSync(program, [String(seconds)], { input: input.data() });
          const values = new Float32Array(new Uint8Array(answer).buffer);
          times.push(values[0]);
          return values.subarray(1);
        });
        if (!own.every((value, i) => Math.abs(value - peer[i]) <= TOLERANCE))
          throw new Error("the outputs disagree");
      }
      for (const { label, times, workspaceBytes } of entrants) {
        const workspace = `workspace ${(workspaceBytes / 1024).toFixed(1)} KiB`;
        console.log(`  ${label.padEnd(36)}  ${formatTimes(times)}  ${workspace}`);
      }
      if (entrants.length === 1) return undefined;
      const ratio = median(entrants[1].times) / median(entrants[0].times);
      console.log(`  ratio ${ratio.toFixed(2)}; the outputs agree`);
      return ratio;
    },
  };
}

const compileTime: Workload = {
  name: "c/compile-time",
  async run({ scratch }) {
    const layers = Array.from({ length: 6 }, () => [new nn.Linear(2100, 2100), new nn.ReLU()]);
    const [model, inputs] = [new nn.Sequential(...layers.flat()), [randn([8, 2100])]];
    const timed = async (label: string, work: () => unknown): Promise<void> => {
      const start = performance.now();
      await work();
      console.log(`  ${label.padEnd(36)}  ${((performance.now() - start) / 1000).toFixed(1)} s`);
    };
    const [program, source] = [join(scratch, "large"), join(scratch, "large.c")];
    const bytes = model.parameters().reduce((sum, weight) => sum + 4 * weight.numel(), 0);
    await timed(`${formatBytes(bytes)} to an executable`, () =>
      codegen.save(model, program, { inputs }),
    );
    await timed("to C source", () => codegen.save(model, source, { inputs, emit: "c" }));
    await timed("cc -O2 on that", () => execFileSync("cc", ["-O2", source, "-o", program, "-lm"]));
  },
};

export const COMPILED_C: readonly Workload[] = [
  againstNnc("mnist", mnistCnn, [1, 28, 28]),
  againstNnc("resblock", residualBlock, [64, 32, 32]),
  compileTime,
];
