// Models drawn from a seed, and the two whose workspace is held to nnc's.

import { cat, F, manualSeed, nn, noGrad, randint, randn, type Tensor } from "gradsmith";
import seedrandom from "seedrandom";
import type { Sample } from "./support";

type Pick = <Option>(...options: Option[]) => Option;
type Layer = (x: Tensor) => Tensor;
/** Makes a layer for an input like `x`. `place` gives a module its dtype and mode. */
type Block = (x: Tensor, pick: Pick, place: (module: nn.Module) => Layer) => Layer;

const activation: Block = (_, pick) =>
  pick<Layer>(F.relu, F.gelu, F.silu, F.hardswish, F.elu, F.softplus, (x) => x.tanh());

const imageBlocks: Block[] = [
  activation,
  (x, pick, place) => {
    const [kernel, dilation] = [pick(1, 3, 3, 5), pick(1, 1, 2)];
    const options = { stride: pick(1, 1, 2), dilation, padding: (dilation * (kernel - 1)) / 2 };
    return place(new nn.Conv2d(x.size(1), pick(2, 7, 24, 49), kernel, options));
  },
  (x, _, place) => place(new nn.Conv2d(x.size(1), x.size(1), 3, { groups: x.size(1), padding: 1 })),
  (x, pick, place) => place(new nn.ConvTranspose2d(x.size(1), pick(1, 6), 3, { stride: 2 })),
  (x, _, place) => {
    const conv = place(new nn.Conv2d(x.size(1), x.size(1), 3, { padding: 1 }));
    const norm = place(new nn.BatchNorm2d(x.size(1)));
    return (y) => norm(conv(y)).add(y).relu();
  },
  (x, _, place) => {
    const gate = place(new nn.Conv2d(x.size(1), x.size(1), 1));
    return (y) => y.mul(gate(y.mean([2, 3], { keepDim: true })).sigmoid());
  },
  (x, _, place) => place(new nn.GroupNorm(1, x.size(1))),
  (_, pick) => {
    const pool = pick(F.maxPool2d, F.avgPool2d);
    return (y) => pool(y, 3, { stride: 2, padding: 1 });
  },
  () => (y) => cat([y, y.flip(3).neg()], 1),
  () => (y) => F.interpolate(y, { size: [9, 11], mode: "bilinear" }),
];

const sequenceBlocks: Block[] = [
  activation,
  (x, pick, place) => place(new nn.Linear(x.size(-1), pick(2, 12, 64, 70, 130))),
  (x, pick, place) => {
    const options = { dimFeedforward: pick(9, 80), batchFirst: true, normFirst: pick(true, false) };
    return place(new nn.TransformerEncoderLayer(x.size(-1), pick(1, 2), options));
  },
  (x, pick, place) => {
    const options = { batchFirst: true, bidirectional: pick(true, false) };
    const layer = place(new (pick(nn.LSTM, nn.GRU, nn.RNN))(x.size(-1), pick(6, 34), options));
    return (y) => layer(y)[0];
  },
  (x, _, place) => place(new nn.RMSNorm(x.size(-1))),
  () => (y) => F.scaledDotProductAttention(y, y, y, { isCausal: true }),
  () => (y) => y.softmax(1).cumsum(1).add(y),
];

/** A convolutional network or one over token ids, with a second output from its middle. */
export function randomArchitecture(seed: number): Sample {
  const random = seedrandom(String(seed));
  const pick: Pick = (...options) => options[Math.floor(random() * options.length)];
  manualSeed(seed);
  const dtype = pick("float32", "float32", "float32", "float64" as const);
  const place = (module: nn.Module): Layer => {
    module.to(dtype).eval();
    return (x) => module.forward(x) as Tensor;
  };
  const [isImage, batch] = [seed % 2 === 0, pick(1, 1, 3)];
  const input = isImage
    ? randn([batch, pick(1, 3, 8), pick(5, 16), pick(7, 20)], { dtype })
    : randint(0, 30, [batch, pick(1, 5, 19)]);
  const layers: Layer[] = [isImage ? (x) => x : place(new nn.Embedding(30, pick(8, 20)))];
  const through = (x: Tensor, count: number) => layers.slice(0, count).reduce((y, f) => f(y), x);
  let x = noGrad(() => layers[0](input));
  for (let i = 0; i < 5; i++) {
    layers.push(pick(...(isImage ? imageBlocks : sequenceBlocks))(x, pick, place));
    x = noGrad(() => layers[i + 1](x));
  }
  const head = place(new nn.Linear(x.numel() / batch, 10));
  const forward = (y: Tensor) => [head(through(y, 6).flatten(1)), through(y, 4)];
  return { inputs: [input], forward };
}

const channelsFirst = (x: Tensor) => x.permute([0, 3, 1, 2]);
const channelsLast = (x: Tensor) => x.permute([0, 2, 3, 1]);

export function mnistClassifier(): Sample {
  const features = new nn.Sequential(new nn.Conv2d(1, 32, 3), new nn.MaxPool2d(2));
  const head = new nn.Sequential(new nn.Linear(5408, 128), new nn.ReLU(), new nn.Linear(128, 10));
  const forward = (x: Tensor) =>
    head.forward(channelsLast(features.forward(channelsFirst(x.div(255)))).flatten(1)).softmax(1);
  return { forward, inputs: [randn([1, 28, 28, 1]).mul(100)] };
}

export function residualBlock(): Sample {
  const half = () => [new nn.Conv2d(64, 64, 3, { padding: 1 }), new nn.BatchNorm2d(64)];
  const branch = new nn.Sequential(...half(), new nn.ReLU(), ...half()).eval();
  const block = (x: Tensor) => branch.forward(x).add(x).relu();
  return {
    forward: (x) => channelsLast(block(channelsFirst(x))),
    inputs: [randn([1, 32, 32, 64])],
  };
}
