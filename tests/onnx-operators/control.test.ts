// If, Loop and Scan: their gradients, when they compile, and how a runaway loop ends.

import { compile, gradcheck, noGrad, randn, tensor, trace } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertClose, declare, graphOf, loadModel, node } from "../onnx/models";

const subgraph = (inputs: string[], nodes: string[], outputs?) => ({
  type: 5,
  g: graphOf({ inputs: inputs.map((name) => ({ name })), nodes, outputs }),
});

/** Multiplies by `x` again and again, and gives the last power and the sines of all. */
const body = subgraph(
  ["i", "go", "power"],
  ["next = Mul power x", "sine = Sin next"],
  ["go", "next", declare("sine", [2])],
);

const loopOf = (trips: bigint) =>
  loadModel({
    inputs: [{ name: "x" }],
    stored: { trips: tensor(trips) },
    nodes: [node("last sines = Loop trips _ x", { body })],
  });

test("a loop with a constant trip count has a gradient, and compiles", async () => {
  const model = await loopOf(3n);
  const x = tensor([0.5, -1.1], { dtype: "float64", requiresGrad: true });
  const [last, sines] = compile(model)(x);
  assertClose(last, x.pow(4));
  assertClose(sines, x.pow(tensor([[2], [3], [4]])).sin());
  assert.ok(gradcheck((input) => model.forward(input), [x]));
});

test("a loop that never runs gives empty stacks of the declared shape", async () => {
  const [last, sines] = (await loopOf(0n)).forward(tensor([1, 2]));
  assert.equal(
    [last.toArray(), sines.shape],
    [
      [1, 2],
      [0, 2],
    ],
  );
});

test("a trace does not unroll a loop for ever", async () => {
  const model = await loopOf(2n ** 63n - 1n);
  assert.throws(() => trace(model, [randn([2])]), /Loop node .*not ended after 8192 iterations/);
});

test("Scan follows its axes and directions", async () => {
  const sums = subgraph(["sum", "item"], ["next = Add sum item"], ["next", "next"]);
  const settings = {
    body: sums,
    num_scan_inputs: 1,
    scan_input_axes: [-1],
    scan_input_directions: [1],
    scan_output_axes: [1],
    scan_output_directions: [1],
  };
  const model = await loadModel({
    inputs: { start: [2], x: [2, 3] },
    nodes: [node("total y = Scan start x", settings)],
  });
  const [start, x] = [randn([2]), randn([2, 3])];
  assertClose(compile(model)(start, x)[1], x.flip(1).cumsum(1).flip(1).add(start.unsqueeze(1)));
});

test("If is traced when it asks about a shape and, for inference, about values", async () => {
  const branches = {
    then_branch: subgraph([], ["a = Neg x"]),
    else_branch: subgraph([], ["b = Abs x"]),
  };
  const [byShape, byValues] = await Promise.all(
    ["Size", "ArgMax"].map((measure) =>
      loadModel({
        inputs: { x: ["n"] },
        stored: { one: tensor(1n) },
        nodes: [`n = ${measure} x`, "yes = Equal n one", node("y = If yes", branches)],
      }),
    ),
  );
  const compiled = compile(byShape);
  assert.equal(
    [compiled(tensor([3])).toArray(), compiled(tensor([3, -4])).toArray()],
    [[-3], [3, 4]],
  );
  assert.equal(byValues.forward(tensor([3, 4])).toArray(), [-3, -4]);
  const either = compile(byValues);
  assert.equal(either(tensor([3, 4])).toArray(), [-3, -4]);
  assert.equal(either(tensor([3, -4])).toArray(), [3, 4]);
  const refusal = /If node .*condition depends on the values/;
  const x = tensor([3, 4], { requiresGrad: true });
  assert.throws(() => trace(() => byValues.forward(x).sum().backward(), []), refusal);
  assert.throws(() => noGrad(() => trace(byValues.train(), [x])), refusal);
});

test("If is not traced on values when its branches give different shapes", async () => {
  const branches = {
    then_branch: subgraph([], ["a = Neg x"]),
    else_branch: subgraph([], ["b = ReduceSum x"]),
  };
  const model = await loadModel({
    inputs: [declare("x", [2]), declare("yes", [], "bool")],
    nodes: [node("y = If yes", branches)],
  });
  assert.throws(() => trace(model, [randn([2]), tensor(true)]), /condition depends on the values/);
  const run = compile(model);
  const results = [true, false].map((yes) => run(tensor([1, 2]), tensor(yes)).toArray());
  assert.equal(results, [[-1, -2], [3]]);
});

test.run();
