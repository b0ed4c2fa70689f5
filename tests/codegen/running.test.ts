// A few quick compilations. tests/interop has the other targets, and many more models.

import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { codegen, manualSeed, nn, randn, tensor, trace, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { ROOT, succeed } from "../support/process";
import { mnistClassifier } from "./architectures";
import {
  assertAgree,
  assertServes,
  eagerly,
  feedTo,
  recordOf,
  STRICT,
  withSettings,
} from "./support";

const quickly = <Result>(work: () => Promise<Result>) =>
  withSettings({ CFLAGS: `-O0 -DGS_PORTABLE ${STRICT}` }, work);

test.before.each(() => manualSeed(0));

test("predict agrees with eager for a CNN, and checks its inputs", async () => {
  const sample = mnistClassifier();
  const { forward, inputs } = sample;
  const model = await withSettings({ CFLAGS: STRICT }, () => codegen.build(forward, { inputs }));
  assertAgree([model.predict(...inputs)], eagerly(sample));
  assert.throws(() => model.predict(randn([28, 28])), /"input" to be float32\[1, 28, 28, 1\]/);
  assert.throws(() => model.predict(), /1 inputs/);
});

test("token ids, two precisions, and several inputs and outputs", async () => {
  const [table, lstm] = [new nn.Embedding(9, 8), new nn.LSTM(8, 5)];
  const head = new nn.Linear(5, 6).to("float64");
  const forward = (ids: Tensor, keep: Tensor) => {
    const scores = head.forward(lstm.forward(table.forward(ids))[0].to("float64"));
    return [scores.where(keep, 0), scores.argmax(1).add(ids.sum()), ids];
  };
  const ids = (last: number) => tensor([3, 0, 8, last], { dtype: "int64" });
  const inputs = [ids(1), randn([6]).gt(0)];
  const model = await quickly(() => codegen.build(forward, { inputs }));
  const [scores, ...integers] = model.predict<Tensor[]>(...inputs);
  const [expected, ...exact] = eagerly({ forward, inputs });
  assertAgree([scores.to("float32"), ...integers], [expected.to("float32"), ...exact]);
  for (const bad of [9, -1, 2 ** 32])
    assert.throws(() => model.predict(ids(bad), inputs[1]), /index is out of range/);
});

test("an executable answers each record as it comes, and stops at a bad one", async () => {
  const table = randn([4, 2]);
  const sample = {
    forward: (keep: Tensor, ids: Tensor) => table.indexSelect(0, ids).where(keep, 0),
    inputs: [tensor([true]), tensor([3, 1], { dtype: "int32" })],
  };
  const program = join(scratch(), "lookup");
  await quickly(() => codegen.save(sample.forward, program, { inputs: sample.inputs }));
  assertServes([program], sample);

  const [record, answer] = [recordOf(sample.inputs), recordOf(eagerly(sample))];
  const child = spawn(program);
  for (let i = 0; i < 2; i++) {
    child.stdin.write(record);
    assert.equal((await once(child.stdout, "data"))[0], answer);
  }
  child.stdin.end();
  assert.equal(await once(child, "close"), [0, null]);

  const fails = (records: Uint8Array[], message: RegExp, answered: number) => {
    const { ending, stdout, stderr } = feedTo([program], Buffer.concat(records));
    assert.equal([ending, stdout.length], [1, answered * answer.length]);
    assert.match(stderr, message);
  };
  fails([], /record 1: expected 9 bytes, got 0/, 0);
  fails([record, record.subarray(0, 5)], /record 2: expected 9 bytes, got 5/, 1);
  fails([record, record.with(1, 4)], /record 2: an index is out of range/, 1);
  fails([record.with(0, 2)], /bool is not 0 or 1/, 0);
});

test("no name gets out of an identifier, a comment or the folder", async () => {
  const names = ["*/ int broken; /*", "line\\", "trigraph??/", 'a"\n#error b\r', "../ü\0"];
  const weights = names.map(() => randn([5000]));
  const forward = (x: Tensor) => weights.reduce((y, weight) => y.add(weight).softmax(0), x);
  const inputs = [randn([5000])];
  const graph = trace(forward, inputs);
  const rename = (name: string) => name + names[name.length % names.length];
  const named = <Item extends { name: string }>(item: Item) => ({
    ...item,
    name: rename(item.name),
  });
  const hostile = graph.with({
    sources: graph.sources.map(named),
    nodes: graph.nodes.map((node) => ({
      ...named(node),
      inputs: node.inputs.map(rename),
      outputs: node.outputs.map(named),
    })),
    outputs: graph.outputs.map((output) => ({ ...named(output), value: rename(output.value) })),
  });
  const folder = scratch();
  const options = { name: "../1 $(x);\n" };
  await codegen.save(hostile, join(folder, "a b;.c"), { ...options, emit: "c" });
  await quickly(() => codegen.save(hostile, join(folder, "-direct"), options));
  assert.equal(fs.readdirSync(folder).sort(), ["-direct", "a b;.c", "model____1___x___.h"]);
  const flags = ["-std=c11", "-DGS_PORTABLE", ...STRICT.split(" ")];
  await succeed("cc", [...flags, "a b;.c", "-o", "from-source", "-lm"], { cwd: folder });
  for (const name of ["-direct", "from-source"])
    assertServes([join(folder, name)], { forward, inputs });
});

test("compiling needs no addon", async () => {
  const script = `
    const { codegen, getBackend, nn, randn } = require("./src");
    const [model, x] = [new nn.Sequential(new nn.Linear(3, 2), new nn.Tanh()), randn([3])];
    codegen.build(model, { inputs: [x] }).then((compiled) => {
      console.log(getBackend(), compiled.predict(x).sub(model.forward(x)).abs().max().item() < 1e-6);
    });`;
  const env = { GRADSMITH_ADDON: join(ROOT, "absent.node"), CFLAGS: "-O0 -DGS_PORTABLE" };
  const printed = await succeed(process.execPath, ["-r", "tsx/cjs", "-e", script], { env });
  assert.is(printed, "reference true\n");
});

test.run();
