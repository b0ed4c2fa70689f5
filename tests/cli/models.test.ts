// The commands that take a MODEL, as a shell would run them.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { loadNpy, loadTensors, nn, onnx, randn, saveNpy, saveTensors } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { bin } from "../../package.json";
import { scratch } from "../formats/support";
import { assertAgree, contentsOf, expectedOf } from "../onnx-export/support";
import { bytesOfModel, declare } from "../onnx/models";
import { ROOT, run } from "../support/process";

const test = suite("gradsmith inspect, run and export");

const pair = bytesOfModel({
  inputs: { a: [1, 2], b: [1, 2] },
  nodes: ["sum = Add a b", "difference = Sub a b"],
  outputs: [declare("sum", [1, 2]), declare("difference", [1, 2])],
});
const cwd = scratch({
  "pair.bin": pair,
  "odd.onnx": bytesOfModel({ inputs: { x: ["n"] }, nodes: ["h = Relu x", "y = Bend h"] }),
  "text.onnx": bytesOfModel({
    inputs: { ids: ["n", "length"], mask: ["n", "length"], extra: ["n", "length", "width"] },
    nodes: ["y = Mul ids mask", "z = Relu extra"],
    outputs: ["y", "z"],
  }),
  "page.onnx": "<!DOCTYPE html>",
  "notes.txt": "a model",
});
const cnn = new nn.Sequential(new nn.Conv2d(1, 2, 3), new nn.BatchNorm2d(2), new nn.ReLU());
const [image, a, b] = [randn([2, 1, 5, 6]), randn([3, 2]), randn([3, 2])];

const gradsmith = (line: string) =>
  run(process.execPath, [join(ROOT, bin.gradsmith), ...line.split(" ")], { cwd });

async function succeeds(line: string): Promise<string> {
  const { ending, stdout, stderr } = await gradsmith(line);
  assert.equal({ ending, stderr }, { ending: 0, stderr: "" });
  return stdout;
}

test.before(async () => {
  const dynamicAxes = { input: { 2: "height", 3: "width" } };
  await onnx.save(cnn, join(cwd, "cnn.onnx"), { inputs: [image], dynamicAxes });
  for (const [name, tensor] of Object.entries({ image: image.to("float64"), a, b })) {
    await saveNpy(join(cwd, `${name}.npy`), tensor);
  }
  await saveTensors(join(cwd, "both.npz"), { b, a });
});

test("inspect describes a model, at the sizes that it is given", async () => {
  const text = await succeeds("inspect cnn.onnx --shape 3,1,9,8");
  assert.match(text, /^format: ONNX, opset 17\nproducer: gradsmith\n/);
  assert.match(text, "input input: float32[batch, 1, height, width]\n");
  assert.match(text, "parameters: 24\nnodes: 3 (Conv 1, BatchNormalization 1, Relu 1)\n");
  assert.match(text, /float32\[3, 2, 7, 6\] = relu/);
});

test("--shape for one input fixes the axes of the same name in the others", async () => {
  assert.match(await succeeds("inspect text.onnx --shape mask=2,5"), /ids: float32\[2, 5\]/);
  await succeeds("compile text.onnx --shape extra=2,5,3 --emit c -o text.c");
  const { stderr } = await gradsmith("compile text.onnx --shape ids=2,5 --emit c -o never.c");
  assert.match(stderr, "Fix them with --shape extra=2,5,width.");
});

test("inspect draws the optimized graph", async () => {
  assert.match(
    await succeeds("inspect cnn.onnx --optimize --dot"),
    /^digraph \{[^]*fuses[^]*\}\n$/,
  );
});

test("inspect describes a model that cannot run", async () => {
  const text = await succeeds("inspect odd.onnx");
  assert.match(text, /input x: float32\[n\][^]*unsupported operators:\n {2}Bend[^]*y = Bend\(h\)/);
});

test("run reads and writes .npy", async () => {
  const text = await succeeds("run cnn.onnx --input image.npy -o y.npy");
  assert.is(text, "output: float32[2, 2, 3, 4] -> y.npy\n");
  assertAgree([await loadNpy(join(cwd, "y.npy"))], expectedOf(cnn, [image]));
});

test("run takes several inputs and outputs, by name or in an archive", async () => {
  await succeeds("run pair.bin --input b=b.npy --input a.npy -o out.npz");
  const { sum, difference } = await loadTensors(join(cwd, "out.npz"));
  await succeeds("run pair.bin --input both.npz -o difference=d.npy");
  assertAgree([sum, difference, await loadNpy(join(cwd, "d.npy"))], [a.add(b), a.sub(b), a.sub(b)]);
  assert.match(
    await succeeds("run pair.bin -i both.npz"),
    /^sum: float32\[3, 2\]\n[^]*\ndifference: /,
  );
});

test("export keeps the names, and makes the batch dynamic", async () => {
  assert.is(await succeeds("export pair.bin -o again.onnx"), "wrote again.onnx\n");
  const { inputs, outputs } = contentsOf(join(cwd, "again.onnx"));
  const shape = ["batch", 2];
  assert.equal({ ...inputs, ...outputs }, { a: shape, b: shape, sum: shape, difference: shape });
});

test("a failure is a message, and writes nothing", async () => {
  const failures = {
    "inspect missing.onnx": /missing.onnx: cannot read it/,
    "inspect notes.txt":
      /expected a model in NNL or an ONNX model or a TensorFlow graph, found text/,
    "export page.onnx -o never.npy": /HTML page/,
    "inspect cnn.onnx --shape 1,2,9,9": /expects the shape/,
    "run odd.onnx --input a.npy -o never.npy": /Bend/,
    "run pair.bin --input a.npy -o never.npy": /no --input for "b"/,
    "run pair.bin --input both.npz -o never.npy": /outputs "sum", "difference"/,
  };
  for (const [line, message] of Object.entries(failures)) {
    const { ending, stdout, stderr } = await gradsmith(line);
    assert.equal({ line, ending, stdout }, { line, ending: 1, stdout: "" });
    assert.match(stderr, message);
    assert.not.match(stderr, /^ +at /m);
  }
  assert.not.ok(existsSync(join(cwd, "never.npy")));
});

test.run();
