// Models that between them have every layer that fixed point covers.

import {
  cat,
  F,
  linspace,
  manualSeed,
  nn,
  noGrad,
  rand,
  randint,
  randn,
  tensor,
  type Tensor,
} from "gradsmith";
import {
  BinaryQuantizer,
  FixedQuantizer,
  PowerOfTwoQuantizer,
  prepareQat,
  TernaryQuantizer,
} from "gradsmith/quantize";
import { boundsOf, parsePrecision } from "../../src/codegen/hls/precision";

class Branches extends nn.Module {
  constructor(
    readonly parts: nn.ModuleDict<nn.Module>,
    readonly run: (parts, ...inputs: Tensor[]) => Tensor[],
  ) {
    super();
  }

  forward(...inputs: Tensor[]) {
    const layers = Object.fromEntries(
      this.parts.keys().map((name) => [name, (...x) => this.parts.get(name).forward(...x)]),
    );
    return this.run(layers, ...inputs);
  }
}

export const branches = (parts: Record<string, nn.Module>, run) =>
  new Branches(new nn.ModuleDict(parts), run).eval();

function trainedNorm(norm: nn.BatchNorm2d) {
  noGrad(() =>
    norm.forward(
      randn([4, norm.weight!.size(0), 3, 3])
        .mul(2)
        .add(1),
    ),
  );
  return norm;
}

function pruned(layer: nn.Linear) {
  noGrad(() => layer.weight.mul_(rand(layer.weight.shape).gt(0.7).to("float32")));
  return layer;
}

const ofOne = ["exp", "expm1", "log", "log1p", "sqrt", "rsqrt", "reciprocal", "erf", "sin", "cos"];

/** Functions that need a table or a divider, alone and in formulas. */
export const functions: Record<string, (x: Tensor) => Tensor> = {
  ...Object.fromEntries(
    [...ofOne, "atan", "asin", "sinh", "asinh", "acosh", "atanh"].map((name) => [
      name,
      (x) => x[name](),
    ]),
  ),
  ...Object.fromEntries(
    [
      "softplus",
      "mish",
      "elu",
      "selu",
      "gelu",
      "silu",
      "sigmoid",
      "tanh",
      "softsign",
      "logSigmoid",
      "tanhshrink",
      "hardswish",
    ].map((name) => [name, (x) => F[name](x)]),
  ),
  sharpSoftplus: (x) => F.softplus(x, { beta: 10 }),
  gentleSoftplus: (x) => F.softplus(x, { beta: 0.25 }),
  mirroredSoftplus: (x) => F.softplus(x, { beta: -2, threshold: 40 }),
  deepElu: (x) => F.elu(x, 5),
  celu: (x) => F.celu(x, 3),
  geluTanh: (x) => F.gelu(x, { approximate: "tanh" }),
  swish: (x) => F.swish(x, 0.3),
  root: (x) => x.pow(0.3),
  writtenSoftplus: (x) => x.exp().add(1).log(),
  writtenSigmoid: (x) => x.neg().exp().add(1).reciprocal(),
  writtenTanh: (x) => x.exp().sub(x.neg().exp()).div(x.exp().add(x.neg().exp())),
  logCosh: (x) => x.cosh().log(),
  smallExp: (x) => x.exp().mul(2 ** -12),
  bell: (x) => x.sub(3).pow(2).neg().exp(),
  snake: (x) => x.add(x.sin().pow(2)),
  inverseRootUnit: (x) => x.div(x.mul(x).add(1).sqrt()),
};

/** Values of the type of every size from its step to its limits, and most closely around 0. */
export function across(precision: string): Tensor {
  const { min, max, fraction } = boundsOf(parsePrecision("", precision));
  const dtype = "float64";
  const sizes = linspace(-fraction, Math.log2(max), 150, { dtype }).mul(Math.LN2).exp();
  const near = linspace(-12, 12, 301, { dtype });
  const values = [sizes, sizes.neg(), near].flatMap((each) => each.toArray() as number[]);
  return tensor([...values, min], { dtype })
    .mul(2 ** fraction)
    .round()
    .mul(2 ** -fraction)
    .clamp(min, max);
}

const PRECISION = "fixed<18,7,RND,SAT>";

export const cases = {
  convolutions: () => ({
    model: branches(
      {
        conv: new nn.Conv2d(2, 4, [3, 2], { padding: 1, stride: [2, 1], dilation: [1, 2] }),
        norm: trainedNorm(new nn.BatchNorm2d(4)),
        separable: new nn.SeparableConv2d(4, 3, 3, { padding: "same" }),
        line: new nn.Conv1d(2, 4, 3, { padding: "causal", groups: 2 }),
        dense: new nn.Linear(3, 5),
        sparse: pruned(new nn.Linear(42, 6)),
      },
      (m, x) => {
        const y = m.separable(m.norm(m.conv(x)).relu());
        return [
          m.dense(F.adaptiveAvgPool2d(y, 1).flatten(1)).softmax(1),
          F.maxPool2d(y, 3, { stride: 2, padding: 1 }),
          F.avgPool2d(y, 3, { stride: 2, padding: 1, countIncludePad: false }),
          F.maxPool2d(y, 2, { stride: [3, 2], dilation: [1, 2], ceilMode: true }),
          F.avgPool2d(y, 2, { stride: [3, 2], padding: 1, ceilMode: true, divisorOverride: 3 }),
          F.pad(y, [1, 1], { value: -1.3 }),
          F.maxPool1d(m.line(x.flatten(2)), 2),
          m.sparse(x.flatten(2)).logSoftmax(2),
          F.interpolate(F.pad(y, [1, 0, 0, 2], { value: 0.5 }), { scaleFactor: 2 }).permute([
            0, 2, 3, 1,
          ]),
          F.interpolate(y, { scaleFactor: 2, mode: "bilinear" }),
          cat(
            [x.slice(1, 1), F.pad(x, [1, 0, 0, 0], { mode: "reflect" }).slice(3, 0, 7).mul(2)],
            1,
          ),
          y
            .amax([2, 3])
            .sub(y.mean([2, 3]))
            .add(y.amin([2, 3]).sum(1, { keepDim: true })),
        ];
      },
    ),
    inputs: [randn([6, 2, 6, 7])],
    config: {
      precision: PRECISION,
      types: { conv: { strategy: "resource", reuseFactor: 5 } },
      layers: { "parts.sparse": { reuseFactor: 4 } },
    },
  }),

  functions: () => ({
    model: (x: Tensor, y: Tensor) => [
      ...[
        F.relu6,
        F.silu,
        F.gelu,
        F.elu,
        F.softplus,
        F.leakyRelu,
        F.hardswish,
        F.hardsigmoid,
        F.selu,
      ].map((f) => f(x)),
      ...[
        x.tanh(),
        x.sigmoid(),
        x.sin(),
        x.ceil(),
        x.round(),
        x.trunc(),
        x.sign(),
        x.abs().add(1).sqrt().log(),
      ],
      x.mul(y).sub(x.maximum(y).mul(0.3)).add(x.pow(2)),
      x.div(y.abs().add(2)),
      x.unsqueeze(2).matmul(y.unsqueeze(1)),
    ],
    inputs: [randn([20, 5]), randn([20, 5])],
    config: { precision: PRECISION, tableSize: 4096 },
  }),

  sequences: () => ({
    model: branches(
      {
        embedding: new nn.Embedding(11, 3),
        lstm: new nn.LSTM(3, 2, { batchFirst: true }),
        gru: new nn.GRU(3, 2, { batchFirst: true }),
        rnn: new nn.RNN(3, 2, { batchFirst: true, bidirectional: true }),
      },
      (m, tokens) => {
        const x = m.embedding(tokens);
        return [m.lstm(x)[0], m.gru(x)[1].squeeze(0), m.rnn(x)[0]];
      },
    ),
    inputs: [randint(0, 11, [8, 3])],
    config: {
      precision: PRECISION,
      types: { recurrent: { precision: "fixed<20,5,RND_CONV,SAT>" } },
    },
  }),

  quantized() {
    const layers = [
      new nn.Linear(6, 8),
      new BinaryQuantizer(),
      new nn.Linear(8, 8),
      new FixedQuantizer("fixed<5,3,RND,SAT>"),
      new nn.Linear(8, 4),
      new TernaryQuantizer(),
      new nn.Linear(4, 3),
    ];
    const weights = {
      "0": { weights: new TernaryQuantizer({ threshold: 0.2 }) },
      "4": { weights: new PowerOfTwoQuantizer() },
    };
    const model = prepareQat(new nn.Sequential(...layers), randn([1, 6]), {
      weights: new BinaryQuantizer(),
      layers: weights,
    });
    return {
      model: model.eval(),
      inputs: [randn([20, 6]).mul(16).round().div(16)],
      config: { precision: "fixed<26,7,RND,SAT>" },
    };
  },
};

export function build(name: string) {
  manualSeed(0);
  const { model, inputs, config } = cases[name]();
  const inFloat = (): Tensor[] =>
    [
      noGrad(() => (typeof model === "function" ? model(...inputs) : model.forward(...inputs))),
    ].flat();
  return { model, inputs, config, example: inputs.map((x) => x.slice(0, 0, 1)), inFloat };
}
