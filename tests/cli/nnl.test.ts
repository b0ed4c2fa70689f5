// The commands that nnc has too, and an .nnl file as the MODEL of the others.

import * as fs from "node:fs";
import { join } from "node:path";
import { loadNpy, nn, nnl, onnx, randn, saveNpy, tensor, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { bin } from "../../package.json";
import { scratch } from "../formats/support";
import { assertClose, chainOf, sourceOf } from "../nnl/support";
import { bytesOfModel } from "../onnx/models";
import { ROOT, run } from "../support/process";

const test = suite("gradsmith compile, test, import and new");

const cwd = scratch({
  "models/pair.nnl": sourceOf(
    chainOf([2], "ReLU()"),
    'batch: 2; precision: "float64"; io: "none";',
  ),
  "bare.nnl": sourceOf(chainOf([3], "Dense(units: 2)")).replace("version 0.2;", ""),
  "wave.onnx": bytesOfModel({ inputs: { x: [1, 2] }, nodes: ["y = Cos x"] }),
  "open.onnx": bytesOfModel({ inputs: { x: [1, "width"] }, nodes: ["y = Relu x"] }),
});
const at = (path: string) => join(cwd, path);

const gradsmith = (line: string, env = {}) =>
  run(process.execPath, [join(ROOT, bin.gradsmith), ...line.split(" ")], { cwd, env });

async function succeed(line: string) {
  const { ending, stdout, stderr } = await gradsmith(line);
  assert.is(ending, 0, stdout + stderr);
  return stdout;
}

async function assertFails(line: string, message: RegExp, env = {}) {
  const { ending, stdout, stderr } = await gradsmith(line, env);
  assert.equal({ ending, stdout }, { ending: 1, stdout: "" });
  assert.match(stderr, message);
  assert.not.match(stderr, /^ +at /m);
}

test("import, run and export keep a model's results", async () => {
  const model = new nn.Sequential(new nn.Conv2d(2, 3, 2), new nn.Flatten(), new nn.Linear(12, 2));
  const x = randn([1, 2, 3, 3]);
  await onnx.save(model, at("models/net.onnx"), { inputs: [x] });
  await saveNpy(at("x.npy"), x.movedim(1, -1));
  await succeed("import models/net.onnx");
  assert.match(fs.readFileSync(at("models/net.nnl"), "utf8"), 'weights: "../weights";');
  await succeed("run models/net.nnl --input x.npy -o y.npy");
  assertClose(await loadNpy(at("y.npy")), model.forward(x));
  await succeed("export models/net.nnl -o back.onnx");
  const batch: Tensor = randn([3, 2, 3, 3]);
  assertClose(
    (await onnx.load(at("back.onnx"))).forward(batch.movedim(1, -1)),
    model.forward(batch),
  );
});

test("import refuses what NNL lacks, and guesses no size", async () => {
  await assertFails("import wave.onnx", /cannot express 1 node[^]*\(cos\)/);
  await assertFails("import open.onnx", /--shape 1,width/);
  await assertFails("import bare.nnl", /this is the model itself/);
  await succeed("import open.onnx --shape 1,5 -o sub/fixed.nnl --weights-dir sub/w");
  assert.equal((await nnl.load(at("sub/fixed.nnl"))).inputShape, [5]);
});

test("inspect lists the weights that a model lacks, and the rest fail on them", async () => {
  assert.match(
    await succeed("inspect bare.nnl"),
    /^a +Dense +\[2\] +weight \[3, 2\], bias \[2\] +8$/m,
  );
  await assertFails("compile bare.nnl", /^bare\.nnl:2:7: W002: [^]*^bare\.nnl:3:\d+: E003: /m);
});

test("compile takes its settings from the file, and names its output as nnc does", async () => {
  assert.is(await succeed("compile models/pair.nnl --emit c"), "wrote pair.c\nwrote m.h\n");
  assert.match(fs.readFileSync(at("m.h"), "utf8"), "int m_infer(const void *input, void *output);");
  await assertFails("compile models/pair.nnl", /io "none"/);
  await assertFails("compile models/pair.nnl --emit dll", /emit/);
});

test("without a compiler there is advice, and an earlier output stays", async () => {
  fs.writeFileSync(at("pair.o"), "earlier");
  await assertFails("compile models/pair.nnl --emit obj", /No C compiler/, {
    PATH: "",
    CC: undefined,
  });
  assert.is(fs.readFileSync(at("pair.o"), "utf8"), "earlier");
});

test("test compares by size and not by shape, and lists ten mismatches", async () => {
  const x = randn([16]);
  await saveNpy(at("in.npy"), x);
  await saveNpy(at("right.npy"), x.relu().reshape([2, 8]));
  await saveNpy(at("wrong.npy"), x.relu().add(tensor([NaN, ...Array<number>(15).fill(0.5)])));
  const line = "test models/pair.nnl --input in.npy --expected";
  await assertFails(`${line} y.npy`, /has 16 elements, but its file has 2/);
  await assertFails(`${line} right.npy --tolerance much`, /--tolerance expects a number/);
  const { ending, stdout, stderr } = await gradsmith(`${line} right.npy`);
  if (stderr.includes("No C compiler")) return;
  assert.equal(
    [ending, stdout],
    [0, "PASS: 16/16 elements within tolerance 1.0e-5 (max diff: 0.00e0)\n"],
  );
  const failure = await gradsmith(`${line} wrong.npy --tolerance 0.25`);
  assert.is(failure.ending, 1);
  assert.match(
    failure.stdout,
    /^( {2}mismatch at .*\n){10}FAIL: 16\/16 elements exceed tolerance 2.5e-1/,
  );
});

test("new makes a valid model of any folder's name, and replaces nothing", async () => {
  await succeed("new 3d'$x --project cpp");
  assert.is((await nnl.load(at("3d'$x/model.nnl"))).name, "my_3d_x_model");
  await assertFails("new models --project go", /already exists/);
  await assertFails("new other --project java", /rust, go, cpp, python/);
});

test.run();
