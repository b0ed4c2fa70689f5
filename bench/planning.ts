// The costs of compiling: the memory of a plan, and the time that the passes take.

import { compile, nn, passes, randn, trace, type Graph } from "gradsmith";
import { formatTimes, median, type Workload } from "./harness/benchmark";
import { MODEL_NAMES, MODELS, randomBatch, trainingStep } from "./models";

const STEPS = 20;

/** The bytes of typed arrays that one call of `step` leaves behind, once it is warm. */
function bytesPerCall(step: () => unknown): number {
  step();
  // A collection during a call makes its reading negative, and the median passes over those.
  const readings = Array.from({ length: STEPS }, () => {
    const before = process.memoryUsage().arrayBuffers;
    step();
    return process.memoryUsage().arrayBuffers - before;
  });
  return median(readings);
}

export const arenaSizes: Workload = {
  name: "memory/arena",
  async run() {
    for (const name of MODEL_NAMES) {
      const { x, y } = randomBatch(MODELS[name], MODELS[name].batch);
      const step = trainingStep(MODELS[name].build());
      const { arenaBytes, peakBytes } = passes.planMemory(passes.optimize(trace(step, [x, y])));
      const compiled = compile(step);
      console.log(
        `  ${name.padEnd(9)} arena ${(arenaBytes / 1024).toFixed(0).padStart(7)} KiB, ` +
          `${(arenaBytes / peakBytes).toFixed(3)} of the peak of live values; ` +
          `a step allocates ${bytesPerCall(() => compiled(x, y))} bytes of arrays`,
      );
    }
  },
};

/** The training step of a narrow network that is deep enough for about this many nodes. */
function graphWith(nodes: number): Graph {
  const stepOf = (depth: number): Graph => {
    const layers = Array.from({ length: depth }, () => [new nn.Linear(8, 8), new nn.Tanh()]).flat();
    const { y } = randomBatch({ ...MODELS.tiny, classes: 8 }, 4);
    return trace(trainingStep(new nn.Sequential(...layers)), [randn([4, 8]), y]);
  };
  return stepOf(Math.round(nodes / (stepOf(100).nodes.length / 100)));
}

export const optimizerScaling: Workload = {
  name: "passes/scaling",
  async run({ rounds }) {
    const graphs = [1000, 10_000].map(graphWith);
    const secondsFor = (graph: Graph): number => {
      const start = performance.now();
      passes.planMemory(passes.optimize(graph));
      return (performance.now() - start) / 1000;
    };
    graphs.forEach(secondsFor);
    const turns = Array.from({ length: rounds }, () => graphs.map(secondsFor));
    const times = graphs.map((_, i) => turns.map((turn) => turn[i]));
    graphs.forEach(({ nodes }, i) => {
      console.log(
        `  ${`optimize and plan ${nodes.length} nodes`.padEnd(36)}  ${formatTimes(times[i])}`,
      );
    });
    console.log(
      `  ten times the nodes take ${(median(times[1]) / median(times[0])).toFixed(1)} times as long`,
    );
  },
};
