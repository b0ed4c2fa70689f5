// Graph models with their shards, and files that are wrong.

import * as fs from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { tensor, tensorflow } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { GradsmithError } from "../../kernels/base/errors";
import { mutationsOf, rejects, scratch } from "../formats/support";
import { assertNear, fixture, graphModel, input } from "./support";

const fusedOps = (...names: string[]) => ({ fused_ops: { list: { s: names.map(btoa) } } });

const WEIGHTS = [
  {
    name: "w",
    shape: [1, 3],
    dtype: "float32",
    quantization: { dtype: "uint8", min: -1, scale: 0.5 },
  },
  {
    name: "b",
    shape: [3],
    dtype: "float32",
    quantization: { dtype: "uint16", min: 0, scale: 0.25 },
  },
  { name: "slope", shape: [1], dtype: "float32", quantization: { dtype: "float16" } },
  {
    name: "shape",
    shape: [1],
    dtype: "int32",
    quantization: { dtype: "uint8", min: -1.2, scale: 1 },
  },
];
// The second weight starts at an odd position, and a shard ends within one of its elements.
const SHARDS = {
  "a.bin": Uint8Array.of(0, 3, 6, 0),
  "b.bin": Uint8Array.of(0, 4, 0, 0, 1, 0, 0x34, 0),
};
const NODES = [
  { name: "flat", op: "Reshape", input: ["dense:0", "shape", "^x"] },
  {
    name: "dense",
    op: "_FusedMatMul",
    input: ["x", "w", "b", "slope"],
    attr: fusedOps("BiasAdd", "Prelu"),
  },
  input("x", [-1, 1]),
];

const dense = (more = {}) => graphModel(NODES, WEIGHTS, SHARDS, more);
const assertDense = (model) => assertNear(model.forward(tensor([[2]])), tensor([-0.5, 2, 68]));
const file = (name: string, contents) => join(scratch({ [name]: contents }), name);

test("quantized weights are restored across shards, from a file or its folder", async () => {
  const path = dense();
  for (const source of [path, dirname(path)]) assertDense(await tensorflow.load(source));
  assert.equal(Object.keys((await tensorflow.load(path)).stateDict()), ["w", "b", "slope"]);
});

test("model.json reads the same with a mark, or in UTF-16", async () => {
  const path = dense();
  const text = JSON.stringify(JSON.parse(fs.readFileSync(path, "utf8")), null, 2).replaceAll(
    "\n",
    "\r\n",
  );
  for (const encoding of ["utf8", "utf16le"] as const) {
    fs.writeFileSync(path, `\ufeff${text}`, encoding);
    assertDense(await tensorflow.load(path));
  }
});

test("an object in the place of a number is refused", async () => {
  const weights = [{ name: "w", shape: [{ toString: 0 }], dtype: "float32" }];
  await rejects(tensorflow.load(graphModel([], weights)), ["a number at", "an object"]);
});

test("a small file cannot declare millions of outputs", async () => {
  const attr = { num: { i: "65536" } };
  const nodes = Array.from({ length: 999 }, (_, i) => ({ name: `n${i}`, op: "Unpack", attr }));
  await rejects(tensorflow.load(graphModel(nodes)), ["at most 2^20 outputs"]);
});

test("a model.json that starts with a comment is judged as JSON", () =>
  rejects(tensorflow.load(file("model.json", "// mine\n{}")), ["JSON has no comments"]));

test("a signature chooses the outputs", async () => {
  const model = await tensorflow.load(
    dense({ signature: { outputs: { scores: { name: "dense:0" } } } }),
  );
  assert.equal(model.outputNames, ["dense"]);
});

test("a shard that is missing, short or outside the folder is named", async () => {
  const path = dense();
  fs.truncateSync(join(dirname(path), "b.bin"), 5);
  await rejects(tensorflow.load(path), ["12 bytes of weights", '5 in "b.bin"']);
  fs.rmSync(join(dirname(path), "b.bin"));
  await rejects(tensorflow.load(path), ["model.json", '"b.bin"']);
  await rejects(tensorflow.load(dense({ weightsManifest: [{ paths: ["../a.bin"] }] })), [
    "inside the model's folder",
  ]);
});

test("unsupported operations are listed together, and only if they are needed", async () => {
  const path = graphModel([
    input("x", [2]),
    { name: "half", op: "Relu", input: ["x"] },
    { name: "a", op: "Zeta", input: ["half"] },
    { name: "b", op: "Zeta", input: ["a"] },
    { name: "v", op: "VarHandleOp" },
    { name: "c", op: "_FusedMatMul", input: ["b", "v"], attr: fusedOps("BiasAdd", "Odd") },
  ]);
  await rejects(tensorflow.load(path), [
    'Zeta (node "a" and 1 more)',
    "not frozen",
    "_FusedMatMul with Odd",
  ]);
  assertNear(
    (await tensorflow.load(path, { outputs: ["half"] })).forward(tensor([-1, 1])),
    tensor([0, 1]),
  );
});

test("a graph that is wired wrongly is refused", async () => {
  const relu = (name: string, from: string) => ({ name, op: "Relu", input: [from] });
  await rejects(tensorflow.load(graphModel([relu("a", "b"), relu("b", "a")])), ["cycle"]);
  await rejects(tensorflow.load(graphModel([relu("a", "b")])), ['"b"', "missing"]);
  await rejects(tensorflow.load(graphModel([input("x", [1]), relu("a", "x:1")])), ['"x:1"']);
  await rejects(tensorflow.load(graphModel([input("x", [1]), relu("x", "x")])), [
    'one node named "x"',
  ]);
  await rejects(tensorflow.load(graphModel([{ name: 3 }])), [
    "a string at modelTopology.node[0].name",
  ]);
});

test("what has to be converted first says how", async () => {
  const saved = file("saved_model.pb", Uint8Array.of(8, 1, 0x12, 0));
  for (const path of [saved, dirname(saved)])
    await rejects(tensorflow.load(path), ["a SavedModel", "tf_saved_model"]);
  await rejects(tensorflow.load(file("m.h5", Buffer.from("\x89HDF\r\n", "latin1"))), [
    "--input_format keras`",
  ]);
  await rejects(tensorflow.load(file("m.keras", "PK\x03\x04")), ["keras_keras"]);
  await rejects(tensorflow.load(file("model.json", '{"format": "layers-model"}')), [
    "tfjs_layers_model",
  ]);
  await rejects(tensorflow.load(file("m.pbtxt", "node {\n")), ["binary form", "text that starts"]);
});

test("a few bytes cannot ask for a huge constant", async () => {
  const field = (number: number, ...bytes: number[]) => [(number << 3) | 2, bytes.length, ...bytes];
  const text = (number: number, value: string) => field(number, ...Buffer.from(value));
  const dim = field(2, 8, 0x80, 0x80, 0x40);
  const value = field(
    5,
    ...text(1, "value"),
    ...field(2, ...field(8, 8, 1, ...field(2, ...dim, ...dim))),
  );
  const bytes = Uint8Array.from(field(1, ...text(1, "c"), ...text(2, "Const"), ...value));
  await rejects(tensorflow.load(bytes), ['"c"', "2^28"]);
});

test("a damaged frozen graph loads and runs, or is refused by one of our errors", async () => {
  const x = tensor([Array(10).fill(1)]);
  await fc.assert(
    fc.asyncProperty(
      mutationsOf(new Uint8Array(fs.readFileSync(fixture("dense.pb")))),
      async (bytes) => {
        try {
          (await tensorflow.load(bytes)).forward(x);
        } catch (error) {
          assert.instance(error, GradsmithError, error.stack);
        }
      },
    ),
    { seed: 1, numRuns: 400 },
  );
});

test.run();
