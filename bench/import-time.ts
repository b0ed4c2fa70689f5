// What loading the package adds to the life of a bare Node process.

import { execFileSync } from "node:child_process";
import { type Workload, formatTimes, median } from "./harness/benchmark";

const STARTS_PER_ROUND = 3;

const WAYS = [
  { name: "require", type: "commonjs", program: 'require("gradsmith")' },
  { name: "import", type: "module", program: 'import "gradsmith"' },
];

function timeNode(type: string, program: string): number {
  const started = performance.now();
  execFileSync(process.execPath, [`--input-type=${type}`, "--eval", program]);
  return (performance.now() - started) / 1000;
}

export const importTime: Workload = {
  name: "import",
  async run({ rounds }) {
    for (const { name, type, program } of WAYS) {
      timeNode(type, program); // Warms the file cache.
      const bare: number[] = [];
      const loading: number[] = [];
      for (let start = 0; start < rounds * STARTS_PER_ROUND; start++) {
        bare.push(timeNode(type, "0"));
        loading.push(timeNode(type, program));
      }
      const extra = ((median(loading) - median(bare)) * 1000).toFixed(1);
      const times = `${formatTimes(loading)}  bare Node ${formatTimes(bare)}`;
      console.log(`  ${name.padEnd(8)} ${times}  adds ${extra} ms`);
    }
  },
};
