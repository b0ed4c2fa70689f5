// Files that PyTorch and Lightning wrote load as what was saved.

import * as fs from "node:fs";
import { join } from "node:path";
import { F, loadTensors, nn, optim, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ArgumentError } from "../../kernels/base/errors";
import { withFile } from "../../src/io/files";
import { readCheckpoint } from "../../src/formats/torch";
import { TensorView } from "../../src/formats/torch/tensors";
import { readTensors, type Wanted } from "../../src/formats/torch/values";
import { memorySource, streamOf } from "../../src/io/bytes";
import { fails, wrong } from "../autograd/support";
import { bits, checkpoint, fixture, rejects, scratch } from "./support";

type Tensors = Record<string, Tensor>;

const load = (name: string, prefix?: string) => loadTensors(checkpoint(name), { prefix });
const expected = (group: string) => load("expected.safetensors", group);
const each = (tensors: Tensors, show: (t: Tensor) => unknown) =>
  Object.fromEntries(Object.entries(tensors).map(([key, t]) => [key, show(t)]));
const values = (tensors: Tensors) => each(tensors, (t) => t.toArray());
const same = (actual: Tensors, wanted: Tensors) =>
  assert.equal(each(actual, bits), each(wanted, bits));
const near = (actual: Tensor, wanted: Tensor) =>
  assert.ok(actual.sub(wanted).abs().max().item() < 1e-6);

const network = () =>
  new nn.Sequential(new nn.Linear(3, 4), new nn.BatchNorm1d(4), new nn.ReLU(), new nn.Linear(4, 2));

for (const name of [
  ...[2, 3, 4, 5].map((protocol) => `protocol${protocol}.pt`),
  ...["legacy2.pth", "legacy4.pth", "cuda.bin"],
]) {
  test(`${name}: every dtype and layout, each in memory of its own`, async () => {
    const tensors = await load(name);
    same(tensors, await expected("tensors"));
    const buffers = Object.values(tensors).map((t) => t.data().buffer);
    assert.is(new Set(buffers).size, buffers.length);
  });
}

for (const name of ["no-checksums", "big-endian", "zip64", "module", "torchscript"]) {
  test(`${name}.pt gives the state dict`, async () => {
    const state = await load(`${name}.pt`);
    same(state, await expected("model"));
    assert.equal(Object.keys(state), Object.keys(network().stateDict()));
  });
}

test("a whole module keeps the name of a child that is called model", async () => {
  assert.equal(values(await load("legacy-module.pt")), { "model.0": [1, 1] });
});

test("lists, nested dicts and objects give dotted keys", async () => {
  const [a, b] = [[1, 2], 3];
  assert.equal(values(await load("bare.pt")), { 0: a });
  assert.equal(values(await load("list.pt")), { 0: a, 1: b });
  assert.equal(values(await load("nested.pt")), {
    "encoder.layers.0.w": a,
    "encoder.layers.1.w": b,
    "encoder.7.0": a,
    "pair.0": a,
    "pair.1": b,
    "statistics.mean": a,
  });
});

test("a prefix chooses a part, with its numbers", async () => {
  assert.equal(values(await load("nested.pt", "statistics")), { mean: [1, 2], count: 5 });
  assert.equal(values(await load("nested.pt", "encoder.layers.0.")), { w: [1, 2] });
  assert.is((await load("training.pt", "")).epoch.item(), 2);
  await rejects(load("training.pt", "optimizer"), ['"optimizer"', '"optimizer_state_dict"']);
  await rejects(expected("mode"), ['the prefix "mode"', '"model"']);
  await rejects(load("bare.pt", wrong(1)), ["prefix to be a string"], ArgumentError);
  await rejects(loadTensors("a.pt", wrong({ key: "" })), ['no option "key"'], ArgumentError);
});

test("a Lightning checkpoint gives its state dict", async () => {
  same(await load("lightning.ckpt"), await expected("lightning"));
  const model = network().eval();
  model.loadStateDict(await load("lightning.ckpt", "state_dict.net"));
  const { x, output } = await expected("batch");
  near(model.forward(x), output);
  const optimizer = new optim.Adam(model.parameters());
  optimizer.loadStateDict(await load("lightning.ckpt", "optimizer_states.0"));
  assert.is(optimizer.paramGroups[0].lr, 0.0025);
});

for (const [name, prefix] of [["training.pt", "optimizer_state_dict"], ["legacy-optimizer.pth"]]) {
  test(`training resumes as in PyTorch with the optimizer of ${name}`, async () => {
    const model = new nn.Sequential(new nn.Linear(3, 4), new nn.Tanh(), new nn.Linear(4, 2));
    const optimizer = new optim.AdamW(model.parameters());
    model.loadStateDict(await load("training.pt"));
    optimizer.loadStateDict(await load(name, prefix));
    const { x, y } = await expected("batch");
    F.mseLoss(model.forward(x), y).backward();
    optimizer.step();
    const resumed = await expected("resumed");
    for (const [key, value] of Object.entries(model.stateDict())) near(value, resumed[key]);
  });
}

test("a checkpoint of another model names every key that does not fit", async () => {
  const state = await load("training.pt");
  const model = new nn.Sequential(new nn.Linear(3, 5), new nn.Linear(5, 2));
  fails(
    () => model.loadStateDict(state),
    /lacks 1.weight, 1.bias\n.*unexpected 2.weight, 2.bias\n.*0.weight should.*\n.*0.bias should/,
  );
});

test("the whole tree has the hyperparameters as plain data", async () => {
  const tree = await withFile(checkpoint("lightning.ckpt"), readCheckpoint);
  const { hyper_parameters: given, global_step: step, state_dict: state } = Object(tree);
  assert.equal(
    [{ ...given.args }, given.rate, given.folder],
    [{ name: "tiny", depth: 2 }, 0.25, null],
  );
  assert.is(step, 4);
  same(state, await expected("lightning"));
  const nested = Object(await withFile(checkpoint("nested.pt"), readCheckpoint));
  assert.is(nested.encoder.parent, null);
  assert.equal(nested.pair[0].toArray(), [1, 2]);
});

test("a tensor that cannot be loaded is an error only when it is asked for", async () => {
  assert.equal(values(await load("refused.pt", "dense")), { w: [1, 2] });
  await rejects(load("refused.pt"), ['tensor "sparse.w"', "to_dense()"]);
  assert.equal(values(await load("refused.pt", "float8")), { w: [1, 2] });
  for (const kind of ["Complex", "meta", "negated"]) {
    await rejects(load("refused.pt", kind.toLowerCase()), ["a dense tensor of real numbers", kind]);
  }
});

test("views of one flat storage are read in turn, and transposed ones through one buffer", async () => {
  const bytes = new Uint8Array(Int16Array.from({ length: 12 }, (_, i) => i - 2).buffer);
  const streams: { remaining: number }[] = [];
  const open = () => streams[streams.push(streamOf(memorySource("m", bytes))) - 1];
  const storages = new Map(["flat", "a", "b"].map((key) => [key, { size: bytes.length, open }]));
  const wanted = [
    new TensorView("flat", "int16", 7, [2, 2], [2, 1]),
    new TensorView("flat", "int16", 1, [3], [1]),
    new TensorView("a", "int16", 0, [2, 2], [1, 2]),
    new TensorView("b", "int16", 6, [2, 2], [1, 3]),
  ].map((view): Wanted => ["w", view]);
  const arrays = await readTensors({ name: "m", size: 72, storages } as never, wanted);
  assert.equal(
    arrays.map(({ values }) => values.join(" ")),
    ["5 6 7 8", "-1 0 1", "-2 0 -1 1", "4 7 5 8"],
  );
  assert.ok(
    streams.every(({ remaining }) => remaining === 0),
    "a checksum needs the last byte",
  );
});

test("a pickled command does not run", async () => {
  const [folder, before] = [scratch(), process.cwd()];
  assert.match(
    fs.readFileSync(checkpoint("command.pt"), "latin1"),
    /system.*> proof-of-execution/s,
  );
  process.chdir(folder);
  try {
    assert.equal(values(await load("command.pt")), { w: [1, 2] });
    assert.is(Object(await withFile(checkpoint("command.pt"), readCheckpoint)).payload, null);
    await rejects(load("only-command.pt"), ["expected tensors", '"posix.system"']);
  } finally {
    process.chdir(before);
  }
  assert.equal(fs.readdirSync(folder), []);
});

test("the contents choose the format, whatever the name", async () => {
  const files = [checkpoint("list.pt"), checkpoint("legacy2.pth")];
  for (const file of [...files, fixture("types.safetensors"), fixture("stored.npz")]) {
    for (const name of ["weights", "a.ckpt", "a.npz", "a.safetensors"]) {
      const folder = scratch({ [name]: fs.readFileSync(file) });
      same(await loadTensors(join(folder, name)), await loadTensors(file));
    }
  }
  await rejects(loadTensors(fixture("scalar.npy")), ["loadNpy reads it"]);
  const folder = scratch({ "a.pt": "version https://git-lfs", "a.pkl": Buffer.of(0x80, 4, 0x4e) });
  await rejects(loadTensors(join(folder, "a.pt")), ["torch.save", "Git LFS pointer"]);
  await rejects(loadTensors(join(folder, "a.pkl")), ["torch.save", "a Python pickle"]);
});

test.run();
