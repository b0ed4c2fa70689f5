// The end of `npm start`: compiles the CNN that fashion-mnist.ts exported, and runs the binary.

import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { loadMnist, noGrad, onnx, ready, tensor } from "gradsmith";

const [source, binary] = ["out/fashion-mnist.nnl", "out/fashion-mnist"];
console.log(`exported out/fashion-mnist.onnx and ${source}`);

// In a project that has gradsmith installed, this is `npx gradsmith compile`.
const command = ["dist/src/cli/main.js", "compile", source, "-o", binary];
const build = spawnSync(process.execPath, command, { encoding: "utf8" });
if (build.status !== 0) {
  console.log(`not compiled: ${build.stderr.replace(/^error: /, "").trim()}`);
  process.exit(build.stderr.includes("No C compiler") ? 0 : 1);
}
console.log(`compiled ${binary}: ${(statSync(binary).size / 2 ** 20).toFixed(1)} MB`);

// The binary reads images as raw float32 until its input ends, and writes ten values for each.
await ready();
const { images } = (await loadMnist("examples/data/fashion-mnist")).test;
const { stdout } = spawnSync(binary, { input: images.data() });
const actual = tensor(new Float32Array(Uint8Array.from(stdout).buffer)).reshape([-1, 10]);

const model = await onnx.load("out/fashion-mnist.onnx");
const expected = noGrad(() => model.forward(images));
const difference = actual.sub(expected).abs().amax().item();
const verdict = difference <= 1e-5 ? "agrees" : "does not agree";
console.log(
  `the binary ${verdict} on ${images.size(0)} images: ` +
    `probabilities differ by at most ${difference.toExponential(1)}`,
);
if (verdict !== "agrees") process.exitCode = 1;
