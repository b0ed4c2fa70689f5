// Every parser of files, on seeded mutants of a sound file.

import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { unzipSync, zipSync } from "fflate";
import { suite } from "uvu";
import { loadCheckpoint, loadDefinition, loadNpy, loadTensors, nn, nnl, onnx } from "../../src";
import { optim, randn, saveCheckpoint, tensorflow } from "../../src";
import { loadAmp, readWav, writeWav } from "../../src/audio";
import { readIdx } from "../../src/data/idx";
import { memorySource, viewOf } from "../../src/io/bytes";
import { idx } from "../data/support";
import { chainOf, fileOf, sourceOf } from "../nnl/support";
import { graphModel, input } from "../tensorflow/support";
import { checkMutants, ofBytes, ofJson, ofWords, type Mutation } from "./mutants";
import { concat, fixtureBytes, scratch } from "./support";

const test = suite("mutated files");

const TEXT = [ofJson, ofJson, ofWords, ofBytes];

const fixture = (path: string) => join(__dirname, "../fixtures", path);
const bytesAt = (path: string) => new Uint8Array(fs.readFileSync(path));

/** For a reader that needs a path, or other files beside it. The file at `path` is overwritten. */
const checkAt = (path: string, mutations: Mutation[], load: (path: string) => Promise<unknown>) =>
  checkMutants(bytesAt(path), mutations, (bytes) => {
    fs.writeFileSync(path, bytes);
    return load(path);
  });

const copyOf = (path: string, name: string) =>
  join(scratch({ [name]: bytesAt(fixture(path)) }), name);

/** Changes the first entry whose name has that `ending`, and keeps the checksums sound. */
const inZip =
  (ending: string, mutate: Mutation): Mutation =>
  (bytes, below) => {
    const files = unzipSync(bytes);
    const path = Object.keys(files).find((name) => name.endsWith(ending));
    return zipSync({ ...files, [path]: mutate(files[path], below) }, { level: 0 });
  };

/** Changes the header of a safetensors file, and keeps its length sound. */
const inHeader =
  (mutate: Mutation): Mutation =>
  (bytes, below) => {
    const end = 8 + viewOf(bytes).getUint32(0, true);
    const header = mutate(bytes.subarray(8, end), below);
    return concat(
      new Uint8Array(Uint32Array.of(header.length, 0).buffer),
      header,
      bytes.subarray(end),
    );
  };

const everything = (bytes: Uint8Array) => loadTensors(bytes, { prefix: "" });
const PICKLE = [ofBytes, inZip("data.pkl", ofBytes), inZip("data.pkl", ofBytes)];

for (const [path, mutations, load] of [
  ["formats/version1.npy", [ofBytes, ofWords], loadNpy],
  ["formats/fortran-big-endian-float16.npy", [ofBytes], loadNpy],
  ["formats/compressed.npz", [ofBytes, inZip(".npy", ofBytes)], loadTensors],
  ["formats/zip64.npz", [ofBytes], loadTensors],
  ["formats/types.safetensors", [ofBytes, inHeader(ofJson)], loadTensors],
  ["torch-files/lightning.ckpt", PICKLE, everything],
  ["torch-files/module.pt", PICKLE, loadTensors],
  ["torch-files/torchscript.pt", PICKLE, loadTensors],
  ["torch-files/legacy-optimizer.pth", [ofBytes], everything],
  ["onnx/mobilenet-dynamo.onnx", [ofBytes], onnx.load],
  ["onnx/lstm-script.onnx", [ofBytes], onnx.load],
  ["qonnx/quantizers.onnx", [ofBytes], onnx.load],
  ["tensorflow/dense.pb", [ofBytes], tensorflow.load],
  ["tensorflow/selections.pb", [ofBytes], tensorflow.load],
  [
    "definitions/version1.json",
    TEXT,
    async (bytes) => nn.fromDefinition(await loadDefinition(bytes)),
  ],
] as const) {
  test(path, () => checkMutants(bytesAt(fixture(path)), mutations, load));
}

test("an index of shards", () => {
  const index = { metadata: { total_size: 16 }, weight_map: { brain: "a.bin", float16: "b.bin" } };
  const folder = scratch({
    "index.json": JSON.stringify(index),
    "a.bin": fixtureBytes("bfloat16.safetensors"),
    "b.bin": fixtureBytes("types.safetensors"),
  });
  return checkAt(join(folder, "index.json"), TEXT, loadTensors);
});

test("a checkpoint", async () => {
  const [model, path] = [new nn.Linear(2, 1), join(scratch(), "run.safetensors")];
  const optimizer = new optim.Adam(model.parameters());
  const parts = {
    model,
    optimizer,
    scheduler: new optim.lrScheduler.ExponentialLR(optimizer, 0.9),
  };
  model
    .forward(randn([2]))
    .sum()
    .backward();
  optimizer.step();
  await saveCheckpoint(path, parts, { extra: { epoch: 1 } });
  await checkAt(path, [ofBytes, inHeader(ofJson), inHeader(ofWords)], () =>
    loadCheckpoint(path, parts, { random: false }),
  );
});

test("ONNX with external data", async () => {
  const path = join(scratch(), "m.onnx");
  await onnx.save(new nn.Linear(32, 32), path, { inputs: [randn([1, 32])], maxInlineBytes: 0 });
  await checkAt(path, [ofBytes], onnx.load);
});

test("NNL", async () => {
  const layers = [
    "Conv2D(filters: 2, kernel: 2)",
    "MaxPool2D(kernel: 2)",
    "Flatten()",
    "Softmax()",
  ];
  const weights = { "a.weight": randn([2, 1, 2, 2]), "a.bias": randn([2]) };
  const path = await fileOf(sourceOf(chainOf([5, 5, 1], ...layers)), weights);
  await checkAt(path, [ofWords, ofBytes], nnl.load);
});

test("a TensorFlow.js graph model", () => {
  const quantization = { dtype: "uint8", min: -1, scale: 0.5 };
  const attr = { fused_ops: { list: { s: [btoa("BiasAdd")] } }, transpose_b: { b: false } };
  const path = graphModel(
    [input("x", [-1, 1]), { name: "y", op: "_FusedMatMul", input: ["x", "w:0", "b"], attr }],
    [
      { name: "w", shape: [1, 2], dtype: "float32", quantization },
      { name: "b", shape: [2], dtype: "float32" },
    ],
    { "a.bin": new Uint8Array(3), "b.bin": new Uint8Array(7) },
    { signature: { outputs: { y: { name: "y:0" } } } },
  );
  return checkAt(path, TEXT, () => tensorflow.load(dirname(path)));
});

test("IDX, gzipped or not", async () => {
  const sample = idx([2, 3], [1, 2, 3, 4, 5, 6], "int16");
  const gzipped: Mutation = (bytes, below) => gzipSync(ofBytes(bytes, below));
  const read = (bytes) => readIdx(memorySource("digits", bytes));
  await checkMutants(sample, [ofBytes, gzipped], read);
  await checkMutants(gzipSync(sample), [ofBytes], read);
});

test("WAV", async () => {
  for (const format of ["s24", "f32"] as const) {
    const path = join(scratch(), "a.wav");
    await writeWav(path, randn([5]), { format });
    await checkMutants(bytesAt(path), [ofBytes], readWav);
  }
});

for (const name of ["options", "prelu", "lstm"]) {
  test(`${name}.nam`, () => checkAt(copyOf(`nam/${name}.nam`, "m.nam"), TEXT, loadAmp));
}

test("the configuration of an amp", () =>
  checkAt(copyOf("nam/gated.json", "config.json"), TEXT, (config) =>
    loadAmp(fixture("nam/gated.ckpt"), { config }),
  ));

test.run();
