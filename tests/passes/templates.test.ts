// One optimized graph serves many sizes, and none that it is wrong for.

import { join } from "node:path";
import { arange, cat, compile, F, loadTensors, nn, noGrad, onnx, ones, optim } from "gradsmith";
import { passes, randint, randn, trace, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { withTemplates } from "../../passes/plan/templates";
import { FIXTURES } from "../onnx/models";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("templates");

type Fn = (...inputs: Tensor[]) => Tensor;

/** Checks the optimized graph for each list of inputs, and gives the positions of those that ran the passes. */
function optimizedAt(fn: Fn, calls: Tensor[][]): number[] {
  const positions: number[] = [];
  let position = 0;
  const optimize = withTemplates(
    (graph) => (positions.push(position), passes.optimize(graph)),
    () => [],
  );
  for (const inputs of calls) {
    noGrad(() => {
      const graph = optimize(trace(fn, inputs));
      graph.validate();
      assertSame(graph.run(...inputs)[0], fn(...inputs), `call ${position}`);
    });
    position++;
  }
  return positions;
}

const rows = (...lengths: number[]) => lengths.map((length) => [randn([length, 8])]);

test("after two sizes the passes run only for 0, 1 and sizes that are far off", () => {
  const layer = new nn.Linear(8, 4);
  const fn = (x: Tensor) => layer.forward(x).relu().flatten();
  assert.equal(optimizedAt(fn, rows(5, 7, 6, 8, 4, 50, 1, 0, 500, 20)), [0, 1, 6, 7, 8]);
});

test("constants that follow from the size cost one more run, and are each size's own", () => {
  const fn = (x: Tensor) => {
    const length = x.size(0);
    const positions = arange(length).unsqueeze(1).to("float32");
    return x
      .add(positions)
      .mul(ones([length, 8]))
      .div(length);
  };
  assert.equal(optimizedAt(fn, rows(5, 7, 6, 9, 3, 20)), [0, 1, 2]);
});

test("a norm over the varying axis gets ones and zeros of each size", () => {
  const fn = (x: Tensor) => {
    const centred = x.t().sub(x.t().mean(1, { keepDim: true }));
    return centred.div(centred.square().mean(1, { keepDim: true }).add(0.1).sqrt());
  };
  assert.equal(optimizedAt(fn, rows(5, 7, 6, 9)), [0, 1]);
});

test("a window that is causal for short inputs is not taken for causal in long ones", () => {
  const fn = (x: Tensor) => {
    const ago = arange(x.size(0))
      .unsqueeze(1)
      .sub(arange(x.size(0)));
    const hidden = ago.lt(0).logicalOr(ago.gt(9));
    return x.matmul(x.t()).maskedFill(hidden, -Infinity).softmax(-1).matmul(x);
  };
  assert.equal(optimizedAt(fn, rows(4, 5, 6, 7, 14)), [0, 1, 2]);
});

test("a branch, a cap or a parity that the first sizes did not show is followed", () => {
  const branch = (x: Tensor) => (x.size(0) === 9 ? x.sin() : x.cos());
  assert.equal(optimizedAt(branch, rows(4, 6, 9, 7)), [0, 1, 2]);
  const capped = (x: Tensor) => x.slice(0, 0, Math.min(x.size(0) - 1, 10)).exp();
  optimizedAt(capped, rows(4, 6, 9, 11, 12, 15, 5));
  const scaled = (x: Tensor) => x.mul(x.size(0) > 10 ? 2 : 1);
  assert.equal(optimizedAt(scaled, rows(4, 6, 12, 14, 5, 20)), [0, 1, 2, 3]);
  // The two pieces lie side by side only if the length is even.
  const pieces = (x: Tensor) => {
    const [length, half] = [x.size(0), x.size(0) >> 1];
    const first = F.pad(x.narrow(0, 0, half - 1), [0, 0, 2, length - half + 1]);
    const last = F.pad(x.narrow(0, 1, half), [0, 0, length - half + 1, 1]);
    return first.add(last);
  };
  optimizedAt(pieces, rows(8, 12, 10, 9, 13, 11));
});

test("axes that were equal by chance may differ later", () => {
  const fn = (a: Tensor, b: Tensor) =>
    cat([a.sum(1), b.sum(1)])
      .reshape([1, -1])
      .t();
  const calls = [
    [3, 3],
    [5, 5],
    [4, 4],
    [4, 6],
    [7, 3],
    [6, 9],
  ].map((lengths) => lengths.map((length) => randn([length, 8])));
  assert.equal(optimizedAt(fn, calls).slice(0, 3), [0, 1, 3]);
});

for (const exporter of ["dynamo", "script"]) {
  test(`BERT from the ${exporter} exporter needs the passes for three lengths`, async () => {
    const model = await onnx.load(join(FIXTURES, `bert-${exporter}.onnx`));
    const saved = await loadTensors(join(FIXTURES, "bert.safetensors"));
    const given = model.inputNames.map((_, i) => saved[`input.${i}`]);
    const calls = [5, 7, 3, 9, 4, 8, 6, 10].map((length) =>
      given.map((x) => x.indexSelect(1, arange(length).remainder(x.size(1)))),
    );
    const fn = (...inputs: Tensor[]) => [model.forward(...inputs)].flat()[0];
    assert.ok(optimizedAt(fn, calls).length <= 3);
  });
}

// A run that resumes from a checkpoint has met other shapes than an unbroken one.
test("a training step gives the same bits from a template as from the passes", () => {
  const model = new nn.Sequential(
    new nn.Embedding(20, 16),
    new nn.TransformerEncoderLayer(16, 2, { dimFeedforward: 24, dropout: 0, batchFirst: true }),
    new nn.Linear(16, 20),
  );
  const optimizer = new optim.SGD(model.parameters(), { lr: 0 });
  const step = (ids: Tensor) => {
    optimizer.zeroGrad();
    F.crossEntropy(model.forward(ids).flatten(0, 1), ids.flatten()).backward();
    return model.parameters().map(({ grad }) => grad!.clone());
  };
  const shared = compile(step);
  for (const length of [5, 7, 9, 11, 6, 13]) {
    const ids = randint(20, [3, length]);
    const [ours, alone] = [shared, compile(step)].map((run) => run(ids).map((g) => g.data()));
    assert.equal(ours, alone);
  }
});

test("a function keeps many small traces, and as many as it is told to", () => {
  const tracesIn = (options: { cacheSize?: number }) => {
    let traces = 0;
    const run = compile((x: Tensor) => (traces++, x.exp().sum()), options);
    for (let i = 0; i < 2 * 50; i++) run(randn([1 + (i % 50)]));
    return traces;
  };
  assert.equal([tracesIn({}), tracesIn({ cacheSize: 16 })], [50, 100]);
});

test("of traces that hold much memory, it keeps 16", () => {
  let traces = 0;
  const run = compile((x: Tensor) => (traces++, x.mul(arange(200_000 + x.size(0)).amax())));
  const lengths = Array.from({ length: 40 }, (_, i) => 2 + i);
  for (const length of lengths) run(randn([length]));
  for (const length of [...lengths.slice(-16), 2]) run(randn([length]));
  assert.is(traces, 41);
});

test.run();
