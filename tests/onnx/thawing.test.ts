// Single numbers that were learned are parameters, and any other float can be made one.

import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { compile, F, fit, loadCheckpoint, loadTensors, nn, onnx, ones, optim } from "gradsmith";
import { randn, tensor, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { assertClose, loadModel, TRAINING } from "./models";

const load = (exporter = "script") => onnx.load(join(TRAINING, `numbers-${exporter}.onnx`));
const saved = (name: string) => loadTensors(join(TRAINING, `${name}.safetensors`));
const namesOf = (model: nn.Module) => model.namedParameters().map(([name]) => name);
const parameter = (model: nn.Module, name: string) => new Map(model.namedParameters()).get(name);
const ALL = ["fc.bias", "fc.weight", "gain", "inner.gain", "power", "temperature"];

const affine = () =>
  loadModel({
    inputs: { x: ["n", 2] },
    nodes: ["e = Exp scale", "h = MatMul x w", "s = Mul h e", "y = Add s rotary.inv_freq"],
    stored: { scale: tensor(0), w: ones([2, 2]), "rotary.inv_freq": tensor([1, 2]) },
  });

async function savedAndLoaded(model: nn.Module, x: Tensor): Promise<onnx.Model> {
  const path = join(scratch(), "model.onnx");
  await onnx.save(model, path, { inputs: [x] });
  return onnx.load(path);
}

test("PyTorch's parameters are parameters, also once saved, and nothing else is", async () => {
  for (const exporter of ["script", "dynamo"]) {
    const model = await load(exporter);
    assert.equal(namesOf(model).sort(), ALL);
    assert.equal(namesOf(await savedAndLoaded(model, ones([3, 3]))).sort(), ALL);
  }
});

test("without the exporter's notes, names and values tell them apart", async () => {
  const values = {
    logit_scale: 2,
    "blocks.0.eps": 0.5,
    eps: 1e-6,
    fill: -1e9,
    val_3: 2,
    sqrt_1: 2,
  };
  const all = Object.entries({ ...values, "onnx::Mul_7": 2, 12: 2, scalar_tensor_default: 2 });
  const stored = Object.fromEntries(all.map(([name, value]) => [name, tensor(value)]));
  const nodes = [`s = Sum x ${Object.keys(stored).join(" ")}`, "y = Clip s limit"];
  const graph = { inputs: { x: [2] }, nodes, stored: { ...stored, limit: tensor(0) } };
  const model = await loadModel({ ...graph, producerName: "pytorch" });
  assert.equal(namesOf(model), ["logit_scale", "blocks.0.eps"]);
  assert.equal(namesOf(await loadModel(graph)), []);
});

test("a thawed constant or buffer trains, is followed by plans, and is saved", async () => {
  const model = await affine();
  const [x, compiled] = [randn([3, 2]), compile(model)];
  compiled(x);
  model.requiresGrad_(true, { only: ["scale", "rotary.*"] });
  assert.equal(namesOf(model), ["w", "rotary.inv_freq", "scale"]);
  assert.equal(model.buffers(), []);
  compile(() => model.forward(x).sum().backward())();
  assertClose(parameter(model, "scale").grad, x.sum().mul(2));
  new optim.SGD(model.parameters(), { lr: 0.1 }).step();
  const { scale, w, "rotary.inv_freq": shift } = model.stateDict();
  const expected = x.matmul(w).mul(scale.exp()).add(shift);
  for (const run of [model.forward, compiled]) assertClose(run(x), expected);
  const [alone, inside] = [model, new nn.Sequential(model)];
  for (const [each, name] of [
    [alone, "scale"],
    [inside, "0.scale"],
  ] as const) {
    const again = await savedAndLoaded(each, x);
    assertClose(again.forward(x), expected);
    assertClose(parameter(again, name), scale);
  }
});

test("a pattern that fits parameters thaws nothing, and a wrong one changes nothing", async () => {
  const model = await affine();
  model
    .requiresGrad_(true)
    .requiresGrad_(true, { only: "*" })
    .requiresGrad_(false, { only: "scale" });
  assert.throws(
    () => model.requiresGrad_(true, { only: ["scale", "scal"] }),
    /no name matches scal\./,
  );
  assert.equal(namesOf(model), ["w"]);
  assert.is(
    parameter(model.to("float64").requiresGrad_(true, { only: "scale" }), "scale").dtype,
    "float64",
  );
});

test("state from before a thaw loads, and puts the constant back", async () => {
  const [old, model] = [await affine(), await affine()];
  model.requiresGrad_(true, { only: ["rotary.inv_freq", "scale"] });
  const [before, after] = [old, model].map((each) => {
    const optimizer = new optim.Adam(each.parameters());
    each
      .forward(ones([1, 2]))
      .sum()
      .backward();
    optimizer.step();
    return optimizer;
  });
  model.loadStateDict({ w: ones([2, 2]) }, { strict: false });
  assert.is.not(model.stateDict().scale.item(), 0);
  assert.equal(model.loadStateDict(old.stateDict()), { missingKeys: [], unexpectedKeys: [] });
  assert.is(model.stateDict().scale.item(), 0);
  after.loadStateDict(before.stateDict());
  assert.not("state.2.step" in after.stateDict());
  assert.throws(() => model.loadStateDict({ w: ones([2, 2]) }), /lacks rotary.inv_freq$/);
});

test("a checkpoint from when the numbers were constants loads and resumes", async () => {
  const { output, "input.0": input } = await saved("numbers");
  const [x, target] = [input, output.neg()].map((each) => each.slice(0, 0, 3));
  const checkpoint = join(scratch(), "checkpoint.safetensors");
  copyFileSync(join(TRAINING, "saved-checkpoint.safetensors"), checkpoint);
  const backbone = (await load()).requiresGrad_(true, { only: "eps" });
  const model = new nn.Sequential(backbone, new nn.Linear(3, 3));
  const optimizer = new optim.Adam(model.parameters(), { lr: 0.1 });
  await loadCheckpoint(checkpoint, { model, optimizer });
  assertClose(model.forward(x), (await saved("saved-outputs")).checkpoint);
  // The head came right after the backbone's two weights.
  const head = namesOf(model).indexOf("1.weight");
  const old = await saved("saved-checkpoint");
  assert.ok(optimizer.stateDict()[`state.${head}.exp_avg`].equal(old["optimizer.state.2.exp_avg"]));

  await fit(model, [[x, target]], F.mseLoss, optimizer, { epochs: 3, checkpoint, progress: false });
  const steps = model.parameters().map((_, i) => optimizer.stateDict()[`state.${i}.step`].item());
  assert.equal(steps, [3, 3, 1, 1, 1, 1, 1, 3, 3]);
});

test("so do its adapters", async () => {
  const model = nn.lora.apply(await load(), 2);
  nn.lora.loadStateDict(model, await saved("saved-lora"));
  const x = (await saved("numbers"))["input.0"].slice(0, 0, 3);
  assertClose(model.forward(x), (await saved("saved-outputs")).lora);
  assert.not(parameter(model, "temperature").requiresGrad);
});

test.run();
