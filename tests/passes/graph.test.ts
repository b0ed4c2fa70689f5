// Tracing, describing and editing graphs, and writing passes and flows.

import { compile, F, nn, ones, optim, passes, randn, tensor, trace } from "gradsmith";
import type { Graph, Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { fused, ops, opTable } from "../../autograd";
import { fails, holds, wrong } from "../autograd/support";
import { assertSame, opsOf, seededSuite } from "./support";

const test = seededSuite("graphs");

class Net extends nn.Module {
  encoder = new nn.Sequential(new nn.Linear(4, 3), new nn.ReLU());
  head = new nn.Linear(3, 2);
  forward(x: Tensor): Tensor {
    return this.head.forward(this.encoder.forward(x));
  }
}

function traced() {
  const [model, x] = [new Net(), randn([5, 4])];
  const [first] = model.encoder.children() as nn.Linear[];
  return { model, x, first, graph: trace(model, x) };
}

const namesOf = (items: readonly { name: string }[]) => items.map(({ name }) => name);

test("the listing has scoped names and inferred shapes", () => {
  assert.equal(String(traced().graph).split("\n"), [
    "input: float32[5, 4] = input",
    "encoder.0.weight: float32[3, 4] = parameter",
    "encoder.0.bias: float32[3] = parameter",
    "head.weight: float32[2, 3] = parameter",
    "head.bias: float32[2] = parameter",
    "encoder.0.linear: float32[5, 3] = linear(input, encoder.0.weight, encoder.0.bias) {bias}",
    "encoder.1.relu: float32[5, 3] = relu(encoder.0.linear)",
    "head.linear: float32[5, 2] = linear(encoder.1.relu, head.weight, head.bias) {bias}",
    "return output = head.linear",
  ]);
});

test("inputs and outputs take their names from keys and options, and no name comes twice", () => {
  const [a, b] = [ones([2]), ones([2])];
  const keyed = trace(
    ({ left, right }) => ({ sum: left.add(right), left }),
    [{ left: a, right: b }],
  );
  assert.equal([keyed.inputs, keyed.outputs].map(namesOf), [
    ["left", "right"],
    ["sum", "left"],
  ]);
  const names = { inputNames: ["relu", "relu_1"], outputNames: ["y"] };
  const graph = trace((x: Tensor, y: Tensor) => x.relu().add(y.relu()), [a, b], names);
  assert.equal(namesOf(graph.nodes), ["relu_2", "relu_3", "add"]);
  holds(graph.run(a, b)[0], [2, 2]);
  fails(() => trace((x) => x, a, { inputNames: ["a", "b"] }), /expects 1 inputNames/);
  fails(() => trace((x) => x, a, { inputNames: wrong("a") }), /array of different names/);
  fails(() => trace(wrong(undefined), a), /a function or a module, got undefined/);
  fails(() => graph.run(a), /2 inputs \(relu, relu_1\)/);
  fails(() => graph.run(a, ones([3])), /"relu_1" to be float32\[2\], got float32\[3\]/);
});

test("tracing a step changes nothing, and running its graph trains", () => {
  const { model, x } = traced();
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.5 });
  const before = model.head.bias.clone();
  const graph = trace((x: Tensor) => optimizer.step(() => model.forward(x).mean().backward()), x);
  assertSame(model.head.bias, before);
  assert.is(model.head.bias.grad, null);
  assert.ok(namesOf(graph.nodes).includes("head.matmul"), "gradients are named after their layer");
  graph.run(x);
  assertSame(model.head.bias, before.sub(0.25));
});

test("gradients flow through a graph that overwrites what they need", () => {
  const scale = tensor([3]);
  const x = ones([1], { requiresGrad: true });
  const graph = trace((x: Tensor) => [x.mul(scale.clone()), scale.add_(1)], x);
  passes.optimize(graph).run(x)[0].backward();
  holds(x.grad, [3]);
  holds(scale, [4]);
});

test("runAll gives every value by name", () => {
  const { graph, model, first, x } = traced();
  const values = graph.runAll(x);
  assertSame(values["encoder.0.linear"], first.forward(x));
  assertSame(values["head.linear"], model.forward(x));
  assert.equal(Object.keys(values), namesOf([...graph.sources, ...graph.nodes]));
});

test("edits give new graphs", () => {
  const { graph, model, first, x } = traced();
  const gives = (edited: Graph, middle: Tensor) =>
    assertSame([edited.run(x)[0], compile(edited)(x)], Array(2).fill(model.head.forward(middle)));
  const h = first.forward(x);
  const extra = new nn.Linear(3, 3);
  gives(graph.remove("encoder.1.relu"), h);
  gives(
    graph.replace("encoder.1.relu", (h) => h.tanh()),
    h.tanh(),
  );
  gives(graph.insertAfter("encoder.1.relu", extra), extra.forward(h.relu()));
  gives(
    graph.insertAfter("input", (x) => x.neg()),
    model.encoder.forward(x.neg()),
  );
  gives(
    passes.optimize(graph).insertAfter("encoder.1.relu", (h) => h.mul(2)),
    h.relu().mul(2),
  );
  const split = graph.split(
    "encoder.0.linear",
    (x, w) => F.linear(x, w),
    (y) => y.add(first.bias),
  );
  assert.equal(opsOf(split), ["linear", "add", "relu", "linear"]);
  gives(split, h.relu());
  gives(graph, h.relu());
  assert.equal(namesOf(graph.remove("head.linear").sources).at(-1), "encoder.0.bias");
});

test("an edit infers the shapes after it again, or says which node cannot take them", () => {
  const { graph } = traced();
  const pooled = graph.insertAfter("encoder.1.relu", (h) => h.mean(0, { keepDim: true }));
  assert.equal(pooled.node("head.linear").outputs[0].shape, [1, 2]);
  fails(() => graph.remove("encoder.0.linear"), /Node "head.linear": .*3 input features.*\[5, 4\]/);
  fails(() => graph.remove("relu"), /no node named "relu". It has "encoder.1.relu"/);
  fails(() => graph.replace("head.linear", wrong(3)), /replace expects a function or a module/);
  fails(
    () =>
      graph.replace(
        "head.linear",
        wrong(() => {}),
      ),
    /its result to be a tensor/,
  );
  fails(() => graph.replace("head.linear", (x) => [x, x]), /1 outputs, but its replacement has 2/);
});

test("a subgraph is the part between names", () => {
  const { graph, model, x } = traced();
  const front = graph.subgraph({ outputs: ["encoder.1.relu"] });
  const back = graph.subgraph({ inputs: ["encoder.1.relu"] });
  assert.equal(namesOf(back.sources), ["encoder.1.relu", "head.weight", "head.bias"]);
  assertSame(back.run(...front.run(x)), [model.forward(x)]);
  const residual = trace((x: Tensor) => x.exp().add(x), x);
  fails(() => residual.subgraph({ inputs: ["exp"] }), /also depend on "input"/);
  fails(() => graph.subgraph({ outputs: wrong("head.linear") }), /array of different names/);
});

test("the validator names each fault", () => {
  const { graph } = traced();
  const [linear, relu, head] = graph.nodes;
  const invalid = (nodes: Graph["nodes"], pattern: RegExp) =>
    fails(() => graph.with({ nodes }).validate(), pattern);
  invalid([relu, linear, head], /reads "encoder.0.linear", which nothing before it defines/);
  invalid([linear, relu, relu, head], /Two values are named "encoder.1.relu"/);
  invalid([linear, relu], /Output "output" reads "head.linear"/);
  invalid([linear, { ...relu, op: "toString" }, head], /unknown operator "toString"/);
  invalid(
    [linear, { ...relu, inputs: ["input"] }, head],
    /declares float32\[5, 3\], but relu gives/,
  );
  invalid([linear, { ...relu, op: "permute" }, head], /permute has wrong inputs or attributes/);
  invalid([linear, { ...relu, op: "add" }, head], /add takes 2 inputs, but has 1/);
});

test("DOT marks fused nodes, and shows any name as text", () => {
  const name = 'a"]; x -> y [label="\\N&lt;\n\\';
  const graph = trace((x: Tensor) => x.exp().sin(), ones([2]), { inputNames: [name] });
  const dot = passes.optimize(graph).toDot();
  assert.match(dot, String.raw`label="a\"]; x -> y [label=\"\\N&amp;lt; \\\ninput"`);
  assert.match(dot, "fuses 2 nodes");
  assert.is(dot.replace(/"(\\.|[^"\\])*"/g, "").match(/->/g).length, 2);
});

test("the description survives JSON, with bigint, NaN and infinity", () => {
  const fn = (x: Tensor, n: Tensor) => [
    x.maskedFill(x.gt(NaN), -Infinity).mul(-0),
    n.add(2n ** 60n),
  ];
  const graph = trace(fn, [ones([2]), tensor([1], { dtype: "int64" })]);
  for (const each of [graph, passes.optimize(graph)]) {
    const text = JSON.stringify(each);
    assert.equal(JSON.parse(text), each.toJSON());
    for (const word of ["NaN", "-Infinity", "-0", String(2n ** 60n)])
      assert.match(text, `"${word}"`);
  }
});

function reluToTanh(graph: Graph): Graph {
  return graph.rewrite(({ op, inputs }, context) =>
    op === "relu" ? context.tensor(inputs[0]).tanh() : undefined,
  );
}

test("a user's pass runs among the built-in ones, and is blamed for what it breaks", () => {
  const { graph, model, first, x } = traced();
  const expected = model.head.forward(first.forward(x).tanh());
  assertSame(compile(model, { passes: [reluToTanh, "fuse"] })(x), expected);
  const dropping = (graph: Graph) => graph.with({ nodes: graph.nodes.slice(1) });
  const shrinking = (graph: Graph) => graph.remove("head.linear");
  fails(() => passes.optimize(graph, [dropping]), /The pass dropping broke the graph/);
  fails(() => passes.optimize(graph, [shrinking]), /shrinking changed the graph from .*\[5, 3\]\)/);
  fails(() => passes.optimize(graph, [wrong(() => null)]), /to return a graph, got null/);
  fails(() => passes.optimize(wrong(model)), /expects a graph from trace/);
  fails(() => passes.optimize(graph, ["fuze"]), /no flow or pass named "fuze".*simplify/);
});

test("a flow's requirements run first, and once", () => {
  const order: string[] = [];
  const note = (name: string) => (graph: Graph) => (order.push(name), graph);
  passes.defineFlow("base", [note("base")]);
  passes.defineFlow("left", [note("left")], { requires: ["base"] });
  passes.defineFlow("top", [note("top")], { requires: ["left", "base"] });
  const { graph } = traced();
  passes.optimize(graph, ["top", "left"]);
  assert.equal(order, ["base", "left", "top", "left"]);
  passes.defineFlow("base", [], { requires: ["top"] });
  fails(() => passes.optimize(graph, ["top"]), /top -> left -> base -> top/);
  fails(() => passes.defineFlow("fuse", []), /no built-in flow has/);
});

test("the report says what each pass did", () => {
  const report = passes.report(traced().graph);
  const active = report.passes.filter(({ removed }) => removed.length > 0);
  assert.equal(
    active.map(({ flow, pass, removed, added, nodesAfter }) => [
      flow,
      pass,
      removed,
      added,
      nodesAfter,
    ]),
    [["fuse", "fuseEpilogues", ["encoder.0.linear", "encoder.1.relu"], ["encoder.1.relu"], 2]],
  );
  assert.match(String(report), /fuse +fuseEpilogues +2 +1 +2/);
  assert.equal(report.graph.nodes[0].fusedFrom, ["encoder.0.linear", "encoder.1.relu"]);
});

test("the planner reuses dead values' memory, in place where it can", () => {
  const x = randn([16, 16]);
  const arenaOf = (step: (y: Tensor) => Tensor) =>
    passes.planMemory(trace((x: Tensor) => Array(9).fill(0).reduce(step, x), x)).arenaBytes;
  assert.is(
    arenaOf((y) => y.sin()),
    1024,
  );
  assert.is(
    arenaOf((y) => y.softmax(0)),
    2048,
  );
});

test("each operator is exported under its name, which the types of nodes rely on", () => {
  const exported = Object.entries({ ...ops, fused }).filter(([, value]) => Object(value).infer);
  for (const [name, op] of exported) assert.is(opTable.get(name), op, name);
  const others = [...opTable.keys()].filter((name) => !exported.some(([each]) => each === name));
  assert.equal(others, ["hlsLayer"]);
});

test.run();
