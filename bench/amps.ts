// The standard amp WaveNet: played in real time, and trained.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { getNumThreads, manualSeed, rand, saveTensors, setNumThreads } from "gradsmith";
import { loadAmp, saveNam, WaveNet } from "gradsmith/audio";
import { formatTimes, median, quantile, type Workload } from "./harness/benchmark";
import { compare } from "./harness/compare";

const BLOCK = 64;
/** The two seconds that the peer times. */
const BLOCKS = 1500;
const BLOCK_SECONDS = BLOCK / 48_000;

export interface AmpJob {
  readonly model: string;
  /** A safetensors file of the dry `x` and the wet `y`. */
  readonly batch: string;
}

async function standardAmp(scratch: string): Promise<string> {
  manualSeed(0);
  await saveNam(new WaveNet(), join(scratch, "standard.nam"));
  return join(scratch, "standard.nam");
}

/** The peer is NeuralAmpModelerCore's `benchmodel`, which uses its fast tanh and prints milliseconds. */
const playing: Workload = {
  name: "amp/stream",
  async run({ rounds, scratch }) {
    const [path, peer, threads] = [
      await standardAmp(scratch),
      process.env.GRADSMITH_NAM_BENCH,
      getNumThreads(),
    ];
    setNumThreads(1);
    const stream = (await loadAmp(path)).stream({ blockSize: BLOCK });
    const [input, output] = [
      rand([BLOCK]).sub(0.5).data() as Float32Array,
      new Float32Array(BLOCK),
    ];
    const [ours, theirs, blocks]: number[][] = [[], [], []];
    for (let round = -1; round < 3 * rounds; round++) {
      const times = new Float64Array(BLOCKS).map(() => {
        const started = performance.now();
        stream.process(input, output);
        return (performance.now() - started) / 1000;
      });
      if (round < 0) continue;
      blocks.push(...times);
      ours.push(times.reduce((sum, time) => sum + time) / BLOCKS);
      const printed = peer && String(execFileSync(peer, [path]));
      if (printed)
        theirs.push(Number(/(?<![\d.])([\d.]+)ms\s*$/.exec(printed)?.[1]) / 1000 / BLOCKS);
    }
    setNumThreads(threads);
    const report = (label: string, times: number[]): void =>
      console.log(
        `  ${label.padEnd(22)} ${formatTimes(times)}  ${(BLOCK_SECONDS / median(times)).toFixed(1)}x real time`,
      );
    report("gradsmith", ours);
    console.log(
      `  99.9% of blocks take under ${(1e6 * quantile(blocks, 0.999)).toFixed(0)} us, of the 1333 that one lasts`,
    );
    if (!peer)
      return console.log("  missing: NeuralAmpModelerCore's benchmodel (GRADSMITH_NAM_BENCH)");
    report("NeuralAmpModelerCore", theirs);
    console.log(`  ratio ${(median(theirs) / median(ours)).toFixed(2)}`);
  },
};

const training: Workload = {
  name: "amp/train",
  async run(settings) {
    const job: AmpJob = {
      model: await standardAmp(settings.scratch),
      batch: join(settings.scratch, "amp.safetensors"),
    };
    await saveTensors(job.batch, { x: rand([8, 8192]).sub(0.5), y: rand([8, 8192]).mul(0.1) });
    const peers = [false, true].map((compiled) => ({
      worker: "torch_amp.py",
      options: { compiled },
    }));
    await compare({ ours: { worker: "amp.ts" }, peers, job }, settings);
  },
};

export const AMPS = [playing, training];
