// How long the largest plots take to draw.

import { nn, randn, trace } from "gradsmith";
import { graph, line, type Plot } from "gradsmith/plot";
import { formatTimes, type Workload } from "./harness/benchmark";
import { trainingStep } from "./models";

async function timeDrawing(label: string, make: () => Plot, rounds: number): Promise<void> {
  const times: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const started = performance.now();
    await make().toSVG();
    times.push((performance.now() - started) / 1000);
  }
  console.log(
    `  ${label.padEnd(36)}  ${formatTimes(times)}  the first took ${times[0].toFixed(2)} s`,
  );
}

export const largePlots: Workload = {
  name: "plots",
  async run({ rounds }) {
    const losses = randn([100_000]).cumsum(0);
    await timeDrawing("a curve of 100,000 steps", () => line(losses), rounds);
    const blocks = Array.from({ length: 5 }, () => new nn.TransformerEncoderLayer(16, 2));
    const step = trace(trainingStep(new nn.Sequential(...blocks)), [
      randn([4, 16]),
      randn([4, 16]),
    ]);
    await timeDrawing(`a graph of ${step.nodes.length} nodes`, () => graph(step), rounds);
  },
};
