// Each rewrite fires where it should, and not where it would change the result.

import {
  arange,
  einsum,
  F,
  grad,
  nn,
  noGrad,
  optim,
  passes,
  randn,
  tensor,
  trace,
} from "gradsmith";
import { stack, where, type Tensor } from "gradsmith";
import { compile, profile } from "gradsmith";
import * as assert from "uvu/assert";
import { assertSame, opsOf, seededSuite } from "./support";

const test = seededSuite("rewrites");

type Fn = (...inputs: Tensor[]) => Tensor | Tensor[];

/** The optimized graph of `fn`, which is checked to give the same result. */
function optimized(fn: Fn, inputs: Tensor[], list?: passes.PassList) {
  return noGrad(() => {
    const graph = passes.optimize(trace(fn, inputs), list);
    graph.validate();
    assertSame(graph.run(...inputs), [fn(...inputs)].flat(), String(fn));
    return graph;
  });
}

function becomes(ops: string[], inputs: Tensor[], fns: Fn[], list?: passes.PassList) {
  for (const fn of fns) {
    const graph = optimized(fn, inputs, list);
    assert.equal(opsOf(graph), ops, `${fn} became\n${graph}`);
  }
}

function neverBecomes(op: string, inputs: Tensor[], fns: Fn[]) {
  for (const fn of fns) assert.not(opsOf(optimized(fn, inputs)).includes(op), `${fn} became ${op}`);
}

const draw = (...shapes: number[][]) => shapes.map((shape) => randn(shape));
const keepDim = true;
const mean = (x: Tensor) => x.mean(-1, { keepDim });
const simplify = ["simplify"];

test("what changes nothing goes", () => {
  const fns: Fn[] = [
    (x) => x.mul(1).add(0).div(1).sub(0).clone(),
    (x) => x.neg().neg(),
    (x) => x.transpose(0, 1).transpose(1, 0),
    (x) => x.reshape([6]).reshape([3, 2]).reshape([2, 3]),
    (x) => x.unsqueeze(0).permute([1, 0, 2]),
    (x) => (x.exp().sum(), x),
  ];
  becomes([], draw([2, 3]), fns, simplify);
  becomes(["relu"], draw([4]), [(x) => x.relu().relu()], simplify);
  becomes(["exp", "add"], draw([4]), [(x) => x.exp().add(x.exp())], simplify);
  becomes(["mul"], draw([4]), [(x) => x.mul(arange(4).add(1).sqrt())], simplify);
  becomes(["matmul"], draw([3, 2], [4, 3]), [
    (a, b) => a.transpose(0, 1).matmul(b.transpose(0, 1)),
  ]);
});

test("what only looks redundant stays", () => {
  becomes(["silu", "silu"], draw([4]), [(x) => F.silu(F.silu(x))], simplify);
  becomes(["softmax", "softmax"], draw([4]), [(x) => x.softmax(0).softmax(0)]);
  const odd = [tensor([NaN, Infinity, -0, 1])];
  for (const fn of [(x) => x.mul(0), (x) => x.sub(x), (x) => x.add(0).reciprocal()] as Fn[])
    optimized(fn, odd);
  optimized((x) => x.neg().abs(), [tensor([1, 200], { dtype: "uint8" })]);
  optimized((x) => x.abs().relu(), [tensor([-128, 5], { dtype: "int8" })]);
  const draws = passes.optimize(trace(() => randn([3]).sub(randn([3])), []));
  assert.equal(opsOf(draws), ["normal", "normal", "sub"]);
});

test("a product takes its bias, residual and activation", () => {
  const dense: Fn[] = [
    (x, w, b, r) => x.matmul(w).add(b).add(r).relu(),
    (x, w, b, r) => F.gelu(r.add(b.add(x.matmul(w)))),
    (x, w, b) => F.silu(x.matmul(w.transpose(0, 1)).add(b)),
  ];
  becomes(["matmul"], draw([5, 4], [4, 4], [4], [5, 4]), dense);
  becomes(["matmul"], draw([2, 5, 4], [4, 4], [4], [2, 5, 4]), dense);
  becomes(["linear"], draw([2, 5, 4], [4, 4], [4]), [(x, w, b) => F.linear(x, w, b).add(x).tanh()]);
  becomes(["conv"], draw([2, 3, 4, 4], [3, 3, 3, 3], [3]), [
    (x, w, bias) => F.conv2d(x, w, { padding: 1, bias }).add(x).relu(),
    (x, w, b) =>
      F.conv2d(x, w, { padding: 1 })
        .add(b.reshape([1, 3, 1, 1]))
        .add(x)
        .relu(),
  ]);
});

test("a product leaves alone what is not its epilogue", () => {
  const inputs = draw([4, 4], [4, 4], [4]);
  becomes(["matmul", "add"], inputs, [
    (x, w, b) => x.matmul(w).add(b.unsqueeze(1)),
    (x, w, b) => x.matmul(w).relu().add(b),
  ]);
  becomes(["matmul", "relu"], inputs, [(x, w) => [x.matmul(w), x.matmul(w).relu()]]);
  becomes(["conv", "add"], draw([1, 3, 3, 3], [3, 3, 1, 1], [3]), [
    (x, w, b) => F.conv2d(x, w).add(b),
  ]);
});

function warmedUp(x: Tensor, ...layers: nn.Layer[]): nn.Sequential {
  const model = new nn.Sequential(...layers);
  noGrad(() => model.parameters().forEach((parameter) => parameter.normal_({ std: 0.5 })));
  model.forward(x);
  return model.eval();
}

test("BatchNorm folds into the layer before it, for inference only", () => {
  const [image, rows, series] = draw([2, 4, 5, 5], [6, 4], [2, 4, 4]);
  const conv = warmedUp(
    image,
    new nn.Conv2d(4, 4, 3, { padding: 1, groups: 2, bias: false }),
    new nn.BatchNorm2d(4),
  );
  becomes(["conv"], [image], [(x) => conv.forward(x).add(x).relu()]);
  const dense = warmedUp(rows, new nn.Linear(4, 4), new nn.BatchNorm1d(4), new nn.ReLU());
  becomes(["linear"], [rows], [dense.forward]);
  // Here the channels are not the layer's outputs.
  becomes(["linear", "batchNorm"], [series], [dense.forward]);
  const late = warmedUp(rows, new nn.Linear(4, 4), new nn.ReLU(), new nn.BatchNorm1d(4));
  becomes(["linear", "batchNorm"], [rows], [late.forward]);
  assert.ok(opsOf(passes.optimize(trace(conv.train(), image))).includes("batchNormTrain"));
});

test("fixed factors and terms fold into a convolution, and Hardswish follows them", () => {
  const [scalar, perChannel, perColumn] = draw([1], [3, 1, 1], [4]);
  const convs = [true, false].map((bias) => new nn.Conv2d(2, 3, 1, { bias }));
  const hardswish = (y: Tensor) => y.mul(y.add(3).clamp(0, 6)).div(6);
  const inputs = draw([2, 2, 4, 4]);
  for (const { forward } of convs) {
    becomes(["conv"], inputs, [
      (x) => hardswish(scalar.mul(forward(x)).add(scalar)),
      (x) => forward(x).add(2).mul(perChannel).add(perChannel).mul(-3),
    ]);
    becomes(["conv", "mul"], inputs, [
      (x) => forward(x).mul(perColumn),
      (x) => forward(x).mul(Infinity),
      (x) => forward(x).relu().mul(scalar),
    ]);
  }
});

test("the gradients of a tensor's pieces are joined, not padded and added", () => {
  const [x] = draw([2, 6, 3]).map((leaf) => leaf.requiresGrad_());
  const cases: [pieces: (x: Tensor) => Tensor[], pads: number][] = [
    [(x) => x.split(2, 1), 0],
    [(x) => x.unbind(1).reverse(), 0],
    [(x) => x.split(2, 1).slice(1), 1],
    [(x) => [x.slice(1, 0, 4), x.slice(1, 3, 6)], 2],
    [(x) => [x.slice(0, 0, 1), x.slice(1, 1, 6)], 2],
  ];
  for (const [pieces, pads] of cases) {
    const step = (x: Tensor) => grad(stack(pieces(x).map((piece) => piece.sin().sum())).sum(), x);
    const graph = passes.optimize(trace(step, x));
    assert.is(opsOf(graph).filter((op) => op === "pad").length, pads, String(pieces));
    assertSame(
      noGrad(() => graph.run(x)),
      step(x),
      String(pieces),
    );
  }
});

test("BatchNorm takes in the residual and activation after it, and its gradient their gate", () => {
  const [x, skip, seed] = draw([3, 4, 5], [3, 4, 5], [3, 4, 5]);
  const [weight, bias] = draw([4], [4]).map((vector) => vector.mul(4).requiresGrad_());
  const norm = (x: Tensor) => F.batchNorm(x, null, null, { weight, bias, training: true });
  const fused = ["batchNormTrain", "batchNormTrainGrad"];
  const gated = ["batchNormTrain", "fused", "batchNormTrainGrad"];
  const cases: [(x: Tensor) => Tensor, string[] | undefined][] = [
    [(x) => norm(x).relu(), fused],
    [(x) => F.relu6(norm(x)), fused],
    [(x) => skip.add(norm(x)).relu(), gated],
    [(x) => norm(x).add(skip.sum(0)).relu(), undefined],
    [(x) => F.silu(norm(x)), undefined],
  ];
  for (const [forward, ops] of cases) {
    const step = (x: Tensor) => grad(forward(x), [x, weight, bias], { gradOutputs: seed });
    const graph = passes.optimize(trace(step, x.requiresGrad_()));
    if (ops)
      assert.equal(
        opsOf(graph).filter((op) => op !== "detach"),
        ops,
      );
    assertSame(
      noGrad(() => graph.run(x)),
      step(x),
      String(forward),
    );
  }
});

test("a graph that trains folds frozen weights, and never trainable ones", () => {
  const [x] = draw([6, 4]);
  const model = warmedUp(x, new nn.Linear(4, 4), new nn.BatchNorm1d(4), new nn.Linear(4, 1));
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
  const forward = (x: Tensor) => model.forward(x).sum().add(model.parameters().at(-1).exp().sum());
  const steps = [(x) => forward(x).backward(), (x) => optimizer.step(() => forward(x).backward())];
  for (const frozen of [false, true]) {
    for (const parameter of model.parameters().slice(0, 4)) parameter.requiresGrad = !frozen;
    for (const step of steps) {
      const graph = passes.optimize(trace(step, x));
      const folded = graph.prelude.flatMap(({ inputs }) => inputs);
      const trainable = graph.sources.filter((s) => s.kind === "state" && s.tensor.requiresGrad);
      assert.not(trainable.some(({ name }) => folded.includes(name)));
      assert.is(opsOf(graph).includes("batchNorm"), !frozen);
    }
  }
});

function chain(x: Tensor, y: Tensor): Tensor {
  for (let i = 0; i < 100; i++) x = where(x.gt(y), x.sin(), x.mul(0.5)).add(y).tanh().mul(0.5);
  return x;
}

test("an elementwise chain of any length is one kernel, and so is its backward pass", () => {
  becomes(["fused"], draw([3, 4], [4]), [chain]);
  const [x, y, seed] = draw([3, 4], [3, 4], [3, 4]);
  const step = (x: Tensor) => chain(x, y).backward(seed);
  assert.equal(opsOf(passes.optimize(trace(step, x.requiresGrad_()))), ["fused"]);
});

test("a chain is cut where something else needs its middle", () => {
  const centred = (x: Tensor) => x.sin().exp().sub(mean(x.sin().exp())).tanh();
  becomes(["fused", "mean", "fused"], draw([3, 4]), [centred]);
});

test("RMSNorm and SiLU fuse in either order", () => {
  const norm = (x: Tensor, weight: Tensor) => F.rmsNorm(x, [8], { weight });
  const written = (x: Tensor, w: Tensor) => x.mul(mean(x.square()).add(1e-6).rsqrt()).mul(w);
  becomes(["rmsNorm"], draw([3, 8], [8]), [
    (x, w) => F.silu(norm(x, w)),
    (x, w) => norm(F.silu(x), w),
    (x, w) => F.silu(norm(F.silu(x), w)),
    (x, w) => F.silu(written(x, w)),
    (x, w) => written(x.mul(x.sigmoid()), w),
  ]);
  becomes(["rmsNorm", "silu"], draw([3, 8], [8]), [(x, w) => F.silu(F.silu(norm(x, w)))]);
});

test("RMSNorm is recognised", () => {
  const inputs = draw([2, 8, 8], [8]);
  becomes(["rmsNorm"], inputs, [
    (x) => x.div(mean(x.mul(x)).add(1e-5).sqrt()),
    (x, w) => w.mul(x.mul(mean(x.pow(2)).add(1e-5).rsqrt())),
    (x, w) => x.mul(w).mul(mean(x.square()).add(1e-5).pow(-0.5)),
    (x, w) => x.mul(x.square().sum(-1, { keepDim }).div(8).add(1e-5).sqrt().reciprocal()).mul(w),
    (x) => x.div(x.square().mean(-1).add(1e-5).sqrt().unsqueeze(-1)),
    (x) => x.div(x.square().mean(-1).unsqueeze(-1).add(1e-5).sqrt()),
    (x) => x.div(x.square().mean([1, 2], { keepDim }).sqrt()),
  ]);
  neverBecomes("rmsNorm", inputs, [
    (x) => x.div(x.square().mean(1, { keepDim }).add(1e-5).sqrt()),
    (x) => x.div(x.square().mean(-1).add(1e-5).sqrt().unsqueeze(1)),
    (x) => x.div(mean(x.square()).sqrt().add(0.1)),
    (x) => x.div(x.square().sum(-1, { keepDim }).add(1e-5).sqrt()),
    (x, w) => x.add(w).div(mean(x.square()).add(1e-5).sqrt()),
  ]);
});

test("LayerNorm is recognised", () => {
  const inputs = draw([2, 8, 8], [8], [8]);
  const centred = (x: Tensor) => x.sub(mean(x));
  const variance = (x: Tensor, correction = 0) => x.var(-1, { keepDim, correction }).add(1e-5);
  becomes(["layerNorm"], inputs, [
    (x) => centred(x).div(mean(centred(x).square()).add(1e-5).sqrt()),
    (x, w, b) => centred(x).div(variance(x).sqrt()).mul(w).add(b),
    (x, w, b) => b.add(w.mul(centred(x)).div(variance(x).sqrt())),
    (x, w, b) => centred(x).mul(variance(x).rsqrt().mul(w)).add(b),
    (x, _w, b) => centred(x).mul(variance(x).pow(-0.5)).add(b),
    (x, w, b) => F.layerNorm(x, [8]).mul(w).add(b),
  ]);
  neverBecomes("layerNorm", inputs, [
    (x) => centred(x).div(variance(x, 1).sqrt()),
    (x) => centred(x).div(x.std(-1, { keepDim, correction: 0 }).add(0.1)),
    (x) => x.sub(x.mean(1, { keepDim })).div(variance(x).sqrt()),
  ]);
  becomes(["layerNorm", "mul"], inputs, [
    (x, w, b) => F.layerNorm(x, [8]).add(b).mul(w),
    (x, w) => F.layerNorm(x, [8]).mul(w.unsqueeze(1)),
  ]);
});

test("GELU, SiLU and softmax are recognised", () => {
  const inputs = draw([3, 8], [3, 8]);
  const erf = (x: Tensor) => x.div(Math.sqrt(2)).erf();
  becomes(["gelu"], inputs, [
    (x) => x.mul(0.5).mul(erf(x).add(1)),
    (x) => x.mul(erf(x).add(1)).div(2),
    (x) => x.mul(x.mul(0.7071067811865476).erf().add(1).mul(0.5)),
    (x) => erf(x).mul(0.5).add(0.5).mul(x),
  ]);
  const gate = (u: Tensor) => u.tanh().add(1);
  becomes(["geluTanh"], inputs, [
    (x) => x.mul(0.5).mul(gate(x.add(x.pow(3).mul(0.044715)).mul(Math.sqrt(2 / Math.PI)))),
    (x) => x.mul(0.5).mul(gate(x.mul(0.7978845608).mul(x.mul(0.044715).mul(x).add(1)))),
    (x) => x.mul(gate(x.mul(0.044715).mul(x).mul(x).add(x).mul(0.7978845608)).mul(0.5)),
  ]);
  becomes(["silu"], inputs, [(x) => x.sigmoid().mul(x), (x) => x.div(x.neg().exp().add(1))]);
  const normalised = (e: Tensor, dim = 1) => e.div(e.sum(dim, { keepDim }));
  becomes(["softmax"], inputs, [
    (x) => normalised(x.sub(x.amax(1, { keepDim })).exp()),
    (x) => normalised(x.sub(x.amax(0, { keepDim }).detach()).exp(), 0),
  ]);
  neverBecomes("softmax", inputs, [(x) => normalised(x.sub(x.amax(0, { keepDim })).exp())]);
  becomes(["fused"], inputs, [
    (x) => x.mul(0.5).mul(x.div(1.4).erf().add(1)),
    (x, y) => y.mul(0.5).mul(erf(x).add(1)),
    (x) => x.mul(x.mul(1.702).sigmoid()),
  ]);
});

const transposed = (k: Tensor) => k.transpose(-1, -2);
const product = (q: Tensor, k: Tensor) => q.matmul(transposed(k));
const future = () => arange(5).gt(arange(5).unsqueeze(1));

test("attention is recognised, wherever its scale and its mask are", () => {
  const scores: Fn[] = [
    (q, k) => product(q, k),
    (q, k) => product(q, k).div(Math.sqrt(4)),
    (q, k) => product(q.mul(0.5), k),
    (q, k) => product(q, k.div(2)),
    (q, k) => q.matmul(transposed(k).mul(0.5)),
    (q, k) => product(q.mul(0.7), k.mul(0.7)),
    (q, k, mask) => product(q, k).mul(0.5).add(mask),
    (q, k) => product(q, k).mul(0.5).maskedFill(future(), -Infinity),
    (q, k) => product(q, k).maskedFill(future(), -1e9).div(2),
    (q, k) => where(future().logicalNot(), product(q, k), -3),
  ];
  for (const batch of [[], [3], [2, 3]]) {
    const inputs = draw([...batch, 5, 4], [...batch, 5, 4], [5, 5], [...batch, 5, 6]);
    for (const score of scores) {
      const fn: Fn = (q, k, mask, v) => (score(q, k, mask) as Tensor).softmax(-1).matmul(v);
      assert.equal(opsOf(optimized(fn, inputs)), ["attention"], `${score} on [${batch}]`);
    }
    const withEinsum: Fn = (q, k, _mask, v) =>
      einsum("...ij,...jd->...id", einsum("...id,...jd->...ij", q, k).div(2).softmax(-1), v);
    becomes(["attention"], inputs, [withEinsum]);
    const scaledMask: Fn = (q, k, mask, v) => product(q, k).add(mask).div(2).softmax(-1).matmul(v);
    becomes(["mul", "attention"], inputs, [scaledMask]);
  }
});

test("attention is recognised when it zeroes the rows that are masked throughout", () => {
  const guarded: Fn = (q, k, v) => {
    const weights = product(q, k).maskedFill(future().logicalNot(), -Infinity).softmax(-1);
    return where(weights.isnan(), 0, weights).matmul(v);
  };
  const inputs = draw([2, 5, 4], [2, 5, 4], [2, 5, 6]);
  assert.equal(opsOf(optimized(guarded, inputs)), ["attention"]);
});

test.onEveryBackend("fused attention has NaN and zeros where eager has them", () => {
  const scores: Fn[] = [
    (q, k, mask) => product(q, k).mul(0.5).add(mask),
    (q, k, mask) => product(q, k).maskedFill(mask.lt(0), -Infinity),
    (q, k, mask) => product(q, k).maskedFill(mask.lt(0), -1e9),
  ];
  const guards = [(p: Tensor) => p, (p: Tensor) => where(p.isnan(), 0, p)];
  for (const [score, guard] of scores.flatMap((each) => guards.map((g) => [each, g] as const))) {
    const fn: Fn = (q, k, mask, v) => guard((score(q, k, mask) as Tensor).softmax(-1)).matmul(v);
    for (const queries of [1, 11]) {
      const shapes = [
        [2, queries, 4],
        [2, 5, 4],
        [2, queries, 5],
        [2, 5, 6],
      ];
      const graph = optimized(fn, draw(...shapes));
      assert.ok(opsOf(graph).includes("attention"));
      for (const spoiled of shapes.keys()) {
        for (const value of [NaN, Infinity, -Infinity]) {
          const inputs = draw(...shapes);
          inputs[spoiled].data().fill(value, 1, 3);
          inputs[2].data().fill(-Infinity, 5, 10);
          assertSame(
            graph.run(...inputs),
            [fn(...inputs)],
            `${score}, ${value} in input ${spoiled}`,
          );
        }
      }
    }
  }
});

const heads = (x: Tensor) => x.unflatten(2, [-1, 4]).transpose(1, 2);
const merged = (y: Tensor) => y.transpose(1, 2).flatten(2);

test("attention reads and writes its heads where they lie", () => {
  const turned = (x: Tensor) => new nn.RotaryEmbedding(4).forward(heads(x));
  const inputs = draw([2, 5, 12], [2, 5, 12], [2, 5, 12]);
  const plain: Fn = (q, k, v) => merged(product(heads(q), heads(k)).softmax(-1).matmul(heads(v)));
  const rotary: Fn = (q, k, v) =>
    merged(F.scaledDotProductAttention(turned(q), turned(k), heads(v)));
  const oneKeyHead: Fn = (q, k, v) =>
    merged(F.scaledDotProductAttention(heads(q), heads(k), heads(v)));
  becomes(["attention"], inputs, [plain]);
  becomes(["attention"], draw([2, 5, 12], [2, 5, 4], [2, 5, 4]), [oneKeyHead]);
  // `trace` writes rotary embeddings out, so only a plan has their kernel.
  const planned = compile(rotary);
  assertSame(planned(...inputs), rotary(...inputs));
  const kernels = profile(() => planned(...inputs)).events.map(({ kernel }) => kernel);
  assert.equal(kernels, ["rotary", "rotary", "attention"]);
});

function assertOneGradientKernel(attend: (qkv: Tensor) => Tensor, qkv: Tensor, g: Tensor) {
  const pullBack = (x: Tensor, seed: Tensor) => grad(attend(x), x, { gradOutputs: seed });
  const backward = passes.optimize(trace(pullBack, [qkv, g]));
  assert.equal(opsOf(backward), ["attentionGrad", "detach"]);
  assertSame(
    noGrad(() => backward.run(qkv, g)),
    pullBack(qkv, g),
    "the gradient",
  );
}

test("attention reads a joint projection whole, and gives it one gradient", () => {
  const attend = (qkv: Tensor, order = [0, 1, 2]) => {
    const parts = qkv.split([16, 8, 8], 2).map(heads);
    const [q, k, v] = order.map((i) => parts[i]);
    return merged(F.scaledDotProductAttention(q, k, v, { enableGqa: true, isCausal: true }));
  };
  const [qkv, g] = [randn([2, 5, 32], { requiresGrad: true }), randn([2, 5, 16])];
  becomes(["attention"], [qkv], [(x) => attend(x)]);
  becomes(["slice", "slice", "slice", "attention"], [qkv], [(x) => attend(x, [0, 2, 1])]);

  assertOneGradientKernel(attend, qkv, g);

  const secondOrder = (fn: Fn) => {
    const [first] = grad([fn(qkv)].flat()[0], qkv, { gradOutputs: g, createGraph: true });
    return grad(first.square().sum(), qkv);
  };
  const forward = passes.optimize(trace((x: Tensor) => attend(x), [qkv]));
  assertSame(
    secondOrder((x) => forward.run(x)),
    secondOrder((x) => attend(x)),
    "the second order",
  );
});

test("attention reads a projection whole that is permuted into a stack of three", () => {
  const attend = (qkv: Tensor) => {
    const [q, k, v] = qkv.reshape([2, 5, 3, 2, 4]).permute([2, 0, 3, 1, 4]).unbind();
    return merged(F.scaledDotProductAttention(q, k, v));
  };
  const [qkv, g] = [randn([2, 5, 24], { requiresGrad: true }), randn([2, 5, 8])];
  becomes(["attention"], [qkv], [attend]);
  assertOneGradientKernel(attend, qkv, g);
});

test("what is not attention, or whose weights are needed, is left", () => {
  neverBecomes("attention", draw([2, 5, 5], [2, 5, 5], [2, 5, 5]), [
    (q, k, v) => product(q, k).softmax(1).matmul(v),
    (q, k, v) => product(q, k).tanh().softmax(-1).matmul(v),
    (q, k, v) => product(q, k).mul(v).softmax(-1).matmul(v),
    (q, k, v) => transposed(product(q, k).softmax(-1)).matmul(v),
    (q, k, v) => [product(q, k).softmax(-1).matmul(v), product(q, k).softmax(-1)],
  ]);
});

test.run();
