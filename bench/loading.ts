// The peak of resident memory while an ONNX file loads, as a multiple of the file's size.

import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { type Workload, formatBytes } from "./harness/benchmark";
import { workerCommand } from "./harness/contender";

/** The ways of storing weights that workers/onnx_weights.py writes. */
const FORMS = ["raw", "list", "external", "float16"];

export const loadingMemory: Workload = {
  name: "memory/onnx-load",
  async run({ scratch }) {
    for (const form of FORMS) {
      const [python, writer] = workerCommand("onnx_weights.py");
      const path = join(scratch, `${form}.onnx`);
      if (spawnSync(python, [writer, form, path]).status !== 0) {
        return console.log("  missing: the Python package onnx");
      }
      const files = readdirSync(scratch).filter((name) => name.startsWith(`${form}.onnx`));
      const size = files.reduce((sum, name) => sum + statSync(join(scratch, name)).size, 0);
      const [node, loader] = workerCommand("load-onnx.ts");
      const growth = Number(execFileSync(node, [loader, JSON.stringify({ path })]));
      const figures = `${formatBytes(size)} on disk, peak ${formatBytes(growth)} above the start`;
      console.log(`  ${form.padEnd(9)} ${figures}: ${(growth / size).toFixed(2)} times`);
    }
  },
};
