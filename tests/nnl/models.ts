// Models that NNL can express: one for each layer type and each rewrite, and random ones.

import { cat, F, manualSeed, nn, noGrad, rand, randn, stack, tensor, type Tensor } from "gradsmith";
import { uniformNumbers } from "../../autograd";
import { localResponseNorm } from "../../layers/functional/local-response";

export interface Case {
  readonly model: nn.Module;
  readonly shape: number[];
  /** The layer types that its file must have, and with "!" those that it must not. */
  readonly types?: string;
}

/** A module of the given parts, whose `forward` is `fn`. */
export function net<Parts extends object>(parts: Parts, fn: (x: Tensor, parts: Parts) => Tensor) {
  class Net extends nn.Module {
    forward(x: Tensor): Tensor {
      return fn(x, parts);
    }
  }
  return Object.assign(new Net(), parts);
}

const chain = (...layers: nn.Layer[]) => new nn.Sequential(...layers);
const fn = (compute: (x: Tensor) => Tensor) => net({}, compute);
const conv = (from = 3, to = 4, kernel: number | number[] = 3, options = {}) =>
  new nn.Conv2d(from, to, kernel, options);

/** A norm as training would have left it. */
function trained<Norm extends nn.Module>(norm: Norm, variance = 1): Norm {
  noGrad(() => {
    for (const [key, values] of Object.entries(norm.stateDict())) {
      if (key.endsWith("tracked")) continue;
      values.copy_(
        rand(values.shape)
          .add(0.5)
          .mul(key.endsWith("var") ? variance : Math.sqrt(variance)),
      );
    }
  });
  return norm;
}

const [VECTOR, SEQUENCE, IMAGE] = [
  [2, 5],
  [2, 3, 9],
  [2, 3, 7, 6],
];
const vector = (model: nn.Module, types?: string): Case => ({ model, types, shape: VECTOR });
const sequence = (model: nn.Module, types?: string): Case => ({ model, types, shape: SEQUENCE });
const image = (model: nn.Module, types?: string): Case => ({ model, types, shape: IMAGE });

/** The sum of several functions of one input, which saves nnc a run for each. */
const sumOf = (...parts: ((x: Tensor) => Tensor)[]) =>
  fn((x) => parts.map((part) => part(x.mul(3)).div(parts.length)).reduce((a, b) => a.add(b)));

// prettier-ignore
export const cases: Record<string, () => Case> = {
  "an MLP": () => vector(chain(new nn.Linear(5, 8), new nn.ReLU(), new nn.Dropout(0.5), new nn.Linear(8, 3, { bias: false }), new nn.Softmax(1)), "Dense !ReLU !Softmax"),
  "a CNN": () => image(chain(conv(), new nn.ReLU(), new nn.MaxPool2d(2), new nn.Flatten(), new nn.Linear(16, 3)), "Conv2D ReLU MaxPool2D Flatten"),
  "a residual block": () => image(new nn.Residual(chain(conv(3, 3, 3, { padding: 1 }), trained(new nn.BatchNorm2d(3)), new nn.ReLU6())), "Add BatchNorm ReLU6"),
  "one-dimensional layers": () => sequence(chain(new nn.Conv1d(3, 4, 3, { padding: 1, stride: 2 }), trained(new nn.BatchNorm1d(4)), new nn.SiLU(), new nn.MaxPool1d(2)), "Conv1D MaxPool1D SiLU"),
  "global pooling": () => image(chain(new nn.AvgPool2d(2), new nn.Hardswish(), new nn.AdaptiveAvgPool2d(1), new nn.Flatten(), new nn.LeakyReLU(0.2), trained(new nn.LayerNorm(3)), new nn.Softmax(1)), "AvgPool2D Hardswish GlobalAvgPool2D LeakyReLU LayerNorm Softmax"),
  "branches": () => image(net({ a: conv(3, 2, 1), b: conv(3, 1, 3, { padding: 1 }) }, (x, { a, b }) => cat([a.forward(x), b.forward(x)], 1).mul(x.sigmoid())), "Concat Mul Sigmoid"),
  "nearest upsampling": () => image(chain(conv(), new nn.Upsample({ scaleFactor: 2 })), "Upsample !Concat"),
  "a square": () => vector(fn((x) => x.pow(3).add(x).add(x.add(x))), "Dropout"),
  "nothing at all": () => image(new nn.Identity()),

  "tanh between Dense layers": () => vector(chain(new nn.Linear(5, 8), new nn.Tanh(), new nn.Linear(8, 3)), "!BatchNorm !Sigmoid"),
  "tanh before pooling": () => image(chain(conv(), new nn.Tanh(), new nn.MaxPool2d(2), new nn.Flatten(), new nn.Linear(16, 3)), "Sigmoid !BatchNorm"),
  "scales and shifts": () => image(net({ a: conv() }, (x, { a }) => a.forward(x.sub(tensor([[[0.4]], [[0.5]], [[0.6]]])).div(0.25)).mul(0.5).neg().add(1)), "!BatchNorm"),
  "a shift before padding": () => image(chain(fn((x) => x.mul(2).sub(1)), conv(3, 4, 3, { padding: 1 })), "BatchNorm"),
  "pixels from 0 to 255": () => image(chain(fn((x) => x.div(255)), conv()), "!BatchNorm"),
  "a tiny scale": () => vector(fn((x) => x.mul(1.2345e-7).relu().mul(1e7))),
  "a tiny variance": () => vector(trained(new nn.BatchNorm1d(5, { eps: 1e-12 }), 1e-7)),
  "a constant for each element": () => image(net({ c: new nn.Parameter(randn([3, 7, 6])), fc: new nn.Linear(126, 2) }, (x, { c, fc }) => fc.forward(x.mul(c).relu().flatten(1)))),
  "rectifiers": () => vector(sumOf((x) => x.abs(), (x) => F.leakyRelu(x, -0.5), (x) => F.leakyRelu(x, 2), F.hardsigmoid, (x) => F.hardtanh(x), (x) => x.clamp({ min: 0.5 }), (x) => x.clamp(-100, 1), (x) => x.maximum(x.neg().sub(1)), (x) => F.softshrink(x))),
  "smooth activations": () => vector(sumOf((x) => F.gelu(x, { approximate: "tanh" }), F.tanhshrink, (x) => F.swish(x, 1.5), (x) => x.mul(x.sigmoid()))),
  "PReLU and GLU": () => image(chain(conv(), trained(new nn.PReLU({ numParameters: 4 })), new nn.GLU(1))),
  "RMSNorm": () => vector(trained(new nn.RMSNorm(5)), "LayerNorm"),
  "a norm that is written out": () => vector(fn((x) => { const d = x.sub(x.mean(1, { keepDim: true })); return d.div(d.pow(2).mean(1, { keepDim: true }).add(1e-5).sqrt()); }), "LayerNorm"),
  "softmax over two channels": () => image(chain(conv(3, 2), new nn.Softmax(1)), "!Softmax"),
  "softmax over an image": () => image(fn((x) => x.flatten(1).softmax(1)), "Softmax"),

  "dilation and groups": () => image(chain(conv(3, 6, 3, { dilation: 2, padding: 2, groups: 3 }), conv(6, 2, [2, 4], { padding: "same" })), "!Concat"),
  "TensorFlow's padding": () => ({ model: chain(new nn.ZeroPad2d([0, 1, 0, 1]), conv(3, 4, 3, { stride: 2 })), shape: [1, 3, 6, 6], types: "!Concat" }),
  "padding that enlarges": () => image(conv(3, 2, 3, { padding: [3, 0] }), "Concat"),
  "reflected and constant padding": () => image(chain(conv(3, 2, 3, { padding: 2, paddingMode: "reflect" }), new nn.ConstantPad2d([1, 0, 0, 2], 0.5), conv(2, 2, 3, { padding: 1 }))),
  "two strides": () => image(chain(conv(3, 4, 2, { stride: [2, 1] }), new nn.MaxPool2d([1, 2]))),
  "padded pooling": () => image(chain(new nn.MaxPool2d(3, { stride: 2, padding: 1 }), new nn.AvgPool2d(3, { stride: 1, padding: 1 }))),
  "averages that leave padding out": () => image(chain(new nn.AvgPool2d(3, { stride: 1, padding: 1, countIncludePad: false }), new nn.AvgPool2d(2, { ceilMode: true }), new nn.AvgPool2d(2, { divisorOverride: 3 }))),
  "a transposed convolution": () => image(new nn.ConvTranspose2d(3, 6, 3, { stride: 2, padding: 1, outputPadding: 1, groups: 3 })),
  "a sequence as an image": () => sequence(chain(new nn.Conv1d(3, 6, 3, { groups: 3 }), new nn.AvgPool1d(2), new nn.MaxPool1d(3, { padding: 1, stride: 1 }), new nn.Upsample({ scaleFactor: 2 }), new nn.ConvTranspose1d(6, 2, 2, { stride: 2 }))),

  "squeeze and excitation": () => image(net({ a: new nn.Linear(3, 2), b: new nn.Linear(2, 3) }, (x, { a, b }) => x.mul(b.forward(a.forward(x.mean([2, 3])).relu()).sigmoid().unsqueeze(2).unsqueeze(3))), "Upsample"),
  "reductions": () => image(fn((x) => cat([x.amax([2, 3]), x.amin(2).sum(2), x.flatten(2).max(2).values, x.mean(1).flatten(1)], 1))),
  "a flattened output": () => image(chain(conv(), new nn.Flatten()), "!Dense"),
  "slices and a channel shuffle": () => image(chain(conv(), fn((x) => x.slice(2, 1).slice(3, 0, 4, 2).unflatten(1, [2, 2]).transpose(1, 2).flatten(1, 2)), conv(4, 2, 1))),
  "joined rows": () => image(fn((x) => cat([x.relu(), x.flip([3])], 2))),
  "stacked vectors": () => vector(net({ fc: new nn.Linear(5, 2) }, (x, { fc }) => fc.forward(stack([x, x.relu()], 1)).flatten(1))),
  "a flat input that becomes an image": () => ({ model: chain(new nn.Unflatten(1, [1, 5, 5]), conv(1, 2), new nn.Flatten(), new nn.Linear(18, 2)), shape: [2, 25] }),
  "tokens": () => sequence(chain(new nn.Linear(9, 4), trained(new nn.LayerNorm(4)), fn((x) => x.mean(1)))),
  "products with constants": () => vector(net({ w: new nn.Parameter(randn([5, 5]).div(2)) }, (x, { w }) => w.matmul(x.matmul(w.tanh()).transpose(0, 1)).transpose(0, 1))),

  "LRN": () => image(fn((x) => localResponseNorm(x, { size: 3, alpha: 0.5, beta: 0.75, bias: 2 })), "LRN"),
  "rounding": () => vector(fn((x) => x.mul(4).round().div(4)), "FakeQuant"),
};

/** A CNN with branches, drawn from `seed`, whose weights are drawn from it too. */
export function randomCase(seed: number): Case {
  manualSeed(seed);
  const next = uniformNumbers(`nnl ${seed}`);
  const between = (low: number, high: number) => low + Math.floor(next() * (high - low + 1));
  const pick = <Item>(...items: Item[]): Item => items[between(0, items.length - 1)];
  const shape = [1, between(1, 4), between(5, 12), between(5, 12)];
  const activation = (): nn.Layer =>
    new (pick<new () => nn.Layer>(
      nn.ReLU,
      nn.ReLU6,
      nn.SiLU,
      nn.Tanh,
      nn.Sigmoid,
      nn.Hardswish,
      nn.LeakyReLU,
    ))();
  const pair = (low: number, high: number) => [between(low, high), between(low, high)];
  const pooling = () => ({
    stride: pick<number | number[]>(1, 2, pair(1, 2)),
    padding: pair(0, 1),
    ceilMode: pick(true, false),
  });
  const same = (from: number, to: number) =>
    chain(conv(from, to, pair(1, 4), { padding: "same" }), activation());
  const blocks: ((channels: number) => nn.Layer)[] = [
    activation,
    (c) => trained(new nn.BatchNorm2d(c)),
    (c) =>
      conv(c, between(1, 5), pair(1, 4), {
        stride: pick<number | number[]>(1, 2, pair(1, 3)),
        padding: pair(0, 2),
        dilation: pick(1, 1, 2),
      }),
    (c) =>
      conv(c, c * between(1, 2), 3, { groups: c, padding: 1, stride: between(1, 2), bias: false }),
    (c) => new nn.ConvTranspose2d(c, 2, pair(2, 4), { stride: pair(1, 2), padding: pair(0, 2) }),
    () => new nn.MaxPool2d(pair(2, 3), pooling()),
    () => new nn.AvgPool2d(pair(2, 3), { ...pooling(), countIncludePad: pick(true, false) }),
    () =>
      new (pick(nn.ZeroPad2d, nn.ReplicationPad2d, nn.ReflectionPad2d))([
        ...pair(0, 2),
        ...pair(0, 2),
      ]),
    () => new nn.Upsample({ scaleFactor: pick<number | number[]>(2, pair(1, 2)) }),
    (c) => new nn.Residual(same(c, c)),
    (c) => new nn.Product(same(c, c), activation()),
    (c) =>
      net({ branch: same(c, between(1, 3)) }, (x, { branch }) => cat([branch.forward(x), x], 1)),
    (c) =>
      net({ scale: new nn.Parameter(randn([c, 1, 1])) }, (x, { scale }) => x.mul(scale).sub(0.5)),
  ];
  const layers: nn.Layer[] = [];
  let y = randn(shape);
  for (const depth = between(3, 7); layers.length < depth;) {
    const layer = pick(...blocks)(y.shape[1]).eval();
    try {
      y = noGrad(() => layer.forward(y));
      layers.push(layer);
    } catch (error) {
      // The image has become too small for this layer.
      if ((error as Error).name !== "ShapeError") throw error;
    }
  }
  const head = pick<nn.Layer[]>(
    [],
    [new nn.Flatten(), new nn.Linear(y.numel(), 5), activation()],
    [new nn.GlobalAvgPool2d(), new nn.Linear(y.shape[1], 3), new nn.Softmax(1)],
  );
  return { model: chain(...layers, ...head), shape };
}
