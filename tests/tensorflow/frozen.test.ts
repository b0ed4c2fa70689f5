// Graphs that TensorFlow froze give its results, train, and go on to the other formats.

import * as fs from "node:fs";
import { join } from "node:path";
import {
  compile,
  F,
  loadNpy,
  manualSeed,
  nnl,
  noGrad,
  onnx,
  optim,
  passes,
  saveNpy,
} from "gradsmith";
import { tensor, tensorflow, trace } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { operators } from "../../src/formats/tensorflow/ops";
import { scratch } from "../formats/support";
import { ROOT, succeed } from "../support/process";
import { assertNear, fixture, frozen } from "./support";

const exported = async (model, options = {}) => {
  const path = join(scratch(), "model.onnx");
  await onnx.save(model, path, options);
  return onnx.load(path);
};

for (const name of ["dense", "convolutional", "decoder", "attention"]) {
  test(`Keras's ${name} model runs eagerly, compiled and as ONNX`, async () => {
    const { model, arrays } = await frozen(name);
    assert.equal([model.inputNames, model.outputNames], [["x"], ["Identity"]]);
    for (const each of [model.forward.bind(model), compile(model), compile(await exported(model))])
      assertNear(
        noGrad(() => each(arrays.x)),
        arrays.Identity,
      );
  });

  test(`Keras's ${name} model trains the weights that Keras would`, async () => {
    const [eager, compiled] = [await frozen(name), await frozen(name)].map(
      ({ model, arrays }, i) => {
        assert.is(
          model.parameters().reduce((sum, each) => sum + each.numel(), 0),
          arrays.trainable.item(),
        );
        const optimizer = new optim.SGD(model.train().parameters(), { lr: 0.02 });
        const step = (x) => {
          optimizer.zeroGrad();
          const loss = F.mseLoss(model.forward(x), arrays.Identity.flip(0).flip(1));
          loss.backward();
          optimizer.step();
          return loss.detach();
        };
        const run = i === 0 ? step : compile(step);
        return Array.from({ length: 5 }, () => run(arrays.x).item());
      },
    );
    assert.ok(eager[4] < eager[0], String(eager));
    assertNear(tensor(compiled), tensor(eager), "the losses", 1e-4);
  });
}

for (const name of ["operations", "selections"]) {
  test(`each of the ${name} agrees with TensorFlow`, async () => {
    const { model, arrays } = await frozen(name);
    const { x, ...expected } = arrays;
    const fetches = Object.keys(expected);
    const results = [model.run({ "x:0": x }, fetches)];
    if (name === "operations")
      results.push(compile((given) => model.run({ x: given }, fetches))(x));
    for (const result of results)
      for (const key of fetches) assertNear(result[key], expected[key], key);
  });
}

test("those operations export to ONNX", async () => {
  const { x, ...expected } = (await frozen("operations")).arrays;
  const model = await tensorflow.load(fixture("operations.pb"), { outputs: Object.keys(expected) });
  const results = (await exported(model, { dynamicBatch: false })).forward(x);
  Object.keys(expected).forEach((key, i) => assertNear(results[i], expected[key], key));
});

test("any node can be fed or fetched", async () => {
  const { model, arrays } = await frozen("dense");
  const relu = model.operations.find(({ op }) => op === "Relu");
  const values = model.run({ x: arrays.x }, [relu.name, relu.inputs[0]]);
  assertNear(values[relu.name], values[relu.inputs[0]].relu());
  assertNear(model.run({ [relu.name]: values[relu.name] }).Identity, arrays.Identity);
  const head = await tensorflow.load(fs.readFileSync(fixture("dense.pb")), { inputs: [relu.name] });
  assertNear(head.forward(values[relu.name]), arrays.Identity);
  assertNear(model.cut(relu.name).forward(arrays.x), values[relu.name]);
  assert.throws(() => model.run({}), /expects a feed for "x"/);
  assert.throws(
    () => model.run({ x: arrays.x }, ["relu"]),
    /no node "relu". Did you mean ".*Relu"/,
  );
  assert.throws(() => model.forward(arrays.x.t()), /input "x" expects the shape \[\?, 10\]/);
});

test("a feed takes the other branch", async () => {
  const { model, arrays } = await frozen("operations");
  manualSeed(0);
  const { "cond/Merge": y } = model.run({ x: arrays.x, learning: tensor(true) }, ["cond/Merge"]);
  const kept = y.ne(0);
  assert.ok(kept.any().item() && !kept.all().item());
  assertNear(y, arrays.x.select(0, 0).select(0, 0).mul(2).where(kept, 0));
});

test("the passes leave one move of the channels at each end", async () => {
  const { model, arrays } = await frozen("convolutional");
  const { nodes } = passes.optimize(noGrad(() => trace(model, [arrays.x])));
  const ops = nodes.map(({ op }) => op).join(" ");
  assert.match(ops, /^\w+ permute conv conv maxPool permute /);
});

test("the commands take a frozen graph", async () => {
  const { arrays } = await frozen("convolutional");
  const [cwd, model] = [scratch(), fixture("convolutional.pb")];
  const command = (...args) =>
    succeed(process.execPath, [join(ROOT, "dist/src/cli/main.js"), ...args], { cwd });
  await saveNpy(join(cwd, "x.npy"), arrays.x);
  const [listing] = await Promise.all([
    command("inspect", model),
    command("run", model, "--input", "x.npy", "-o", "y.npy"),
    command("export", model, "-o", "m.onnx"),
    command("import", model, "-o", "m.nnl"),
  ]);
  assert.match(
    listing,
    /frozen graph\ninput x: float32\[\?, 12, 11, 3\][^]*\nConv2D +\S+convolution/,
  );
  assertNear(await loadNpy(join(cwd, "y.npy")), arrays.Identity);
  assertNear((await onnx.load(join(cwd, "m.onnx"))).forward(arrays.x), arrays.Identity);
  assertNear((await nnl.load(join(cwd, "m.nnl"))).forward(arrays.x), arrays.Identity);
});

test("the manual lists every operation", () => {
  const page = fs.readFileSync(join(ROOT, "docs/tensorflow.md"), "utf8");
  const listed = page.slice(page.indexOf("## Operations"), page.indexOf("## Limits")).split(/\W+/);
  assert.equal(
    [...operators.keys()].filter((name) => !listed.includes(name)),
    [],
  );
});

test.run();
