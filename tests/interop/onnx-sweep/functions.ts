// Every function of `F`, and the sequences of operators that ONNX Runtime rewrites.

import { cat, F, manualSeed, rand, randn, type Tensor } from "gradsmith";
import type { Group } from "./run";

manualSeed(1);

const weights = new Map<string, Tensor>();

/** The same weight on every call, in the dtype of `x`. */
function w(x: Tensor, ...shape: number[]): Tensor {
  const key = `${x.dtype} ${shape}`;
  if (!weights.has(key))
    weights.set(
      key,
      (x.dtype.startsWith("float") ? randn(shape).mul(0.3) : rand(shape).mul(3)).to(x.dtype),
    );
  return weights.get(key);
}

const other = (x) => x.flip(1);
const labels = (x) => other(x).argmax(1);
const spatial = (x) => x.shape.slice(2);
const conv = (x, options = {}, out = x.size(1)) =>
  F.conv2d(x, w(x, out, x.size(1), 3, 3), w(x, out), { padding: 1, ...options });
const norm = (x) =>
  F.batchNorm(x, w(x, x.size(1)), w(x, x.size(1)).abs().add(0.5), {
    weight: w(x, x.size(1)),
    bias: w(x, x.size(1)),
  });
const zeroPad = (x) => F.pad(x, [0, 1, 2, 1]);
const floats = ["float32", "float64"] as const;
const resized = [...floats, "uint8"] as const;

/** Resize rounds a position near 100 in another way, by 1e-5, and neighbours here differ by up to 8. */
const POSITION_ERROR = 1e-4;

// prettier-ignore
const activations = [
  ..."celu elu gelu hardshrink hardsigmoid hardswish hardtanh leakyRelu logSigmoid mish relu relu6 selu sigmoid silu softplus softshrink softsign tanh tanhshrink"
    .split(" ").map((name) => Object.assign((x) => F[name](x), { toString: () => name })),
  (x) => F.gelu(x, { approximate: "tanh" }), (x) => F.softplus(x, { beta: 2, threshold: 1 }), (x) => F.elu(x, -2), (x) => F.celu(x, 0.3), (x) => F.leakyRelu(x, 2),
  (x) => F.threshold(x, 1, 0), (x) => F.threshold(x, -1, 3), (x) => F.prelu(x, w(x, 1)), (x) => F.prelu(x.transpose(1, 2), w(x, 4)),
  (x) => F.swish(x, 2), (x) => F.softmax(x, 1), (x) => F.logSoftmax(x, 1), (x) => F.softmin(x, 1),
];

// prettier-ignore
const resizings = (modes: string[], ...targets: object[]) =>
  modes.flatMap((mode) => targets.map((target) => {
    const options = { mode, ...target };
    return Object.assign((x) => F.interpolate(x, options), { toString: () => JSON.stringify(options) });
  }));

const targets = [
  { size: 1 },
  { size: 14 },
  { size: 24 },
  ...[2, 3, 0.5, 1.5, 0.7, 1.1].map((scaleFactor) => ({ scaleFactor })),
  { scaleFactor: 2.2 },
  { scaleFactor: 160 / 441 },
  { scaleFactor: 1.3, recomputeScaleFactor: true },
];
const aligned = [
  { size: 1, alignCorners: true },
  { size: 14, alignCorners: true },
  { scaleFactor: 0.7, alignCorners: true },
  { scaleFactor: 2, alignCorners: true },
];

// prettier-ignore
export const functions: Group[] = [
  { shape: "2 l 4", dtypes: floats, special: true, isRepeat: true, functions: activations },
  { shape: "n l 4", functions: [
    ...activations, (x) => [F.glu(x), F.geglu(x), F.reglu(x), F.swiglu(x)],
    (x) => F.sparsemax(x, 1), (x) => F.normalize(x, { dim: 1 }), (x) => F.cosineSimilarity(x, other(x)), (x) => F.zScore(x), (x) => F.minMaxScale(x), (x) => F.equalWidthBins(x, 3),
    (x) => F.linear(x, w(x, 3, 4), w(x, 3)), (x) => F.linear(x.flatten(0, 1), w(x, 3, 4), w(x, 3)), (x) => F.bilinear(x, other(x), w(x, 3, 4, 4), w(x, 3)), (x) => F.biaffine(x, other(x), w(x, 3, 4, 4), w(x, 3, 8)),
    (x) => F.layerNorm(x, 4), (x) => F.layerNorm(x, x.shape.slice(1)), (x) => F.layerNorm(x, 4, { weight: w(x, 4) }), (x) => F.rmsNorm(x, 4, { weight: w(x, 4) }), (x) => F.rmsNorm(x, x.shape.slice(1)),
    (x) => F.dropout(x, { training: false }), (x) => F.dropout1d(x, { training: false }), (x) => F.dropout2d(x.unsqueeze(0), { training: false }),
    (x) => F.embedding(x.abs().to(x.dtype.includes("int") ? x.dtype : "int64"), w(x.to("float32"), 10, 3)), (x) => F.embedding(labels(x).fmod(5), w(x, 5, 3), { maxNorm: 0.3 }), (x) => F.oneHot(labels(x), x.size(1)),
    ..."l1Loss mseLoss rmseLoss huberLoss smoothL1Loss".split(" ").map((name) => Object.assign((x) => F[name](x, other(x)), { toString: () => name })),
    (x) => F.binaryCrossEntropy(x.sigmoid(), other(x).sigmoid()), (x) => F.binaryCrossEntropyWithLogits(x, other(x).sigmoid(), { posWeight: w(x, 4).abs() }), (x) => F.klDiv(x, x.softmax(1), { reduction: "batchmean" }),
    (x) => F.crossEntropy(x, labels(x)), (x) => F.crossEntropy(x, labels(x), { ignoreIndex: 1, labelSmoothing: 0.1, reduction: "none" }), (x) => F.crossEntropy(x, other(x).softmax(1)), (x) => F.nllLoss(x, labels(x), { ignoreIndex: 0 }),
    (x) => F.sparsemaxLoss(x.select(2, 0), labels(x).select(1, 1)), (x) => F.accuracy(x, labels(x)),
    (x) => F.scaledDotProductAttention(x, x, x), (x) => F.scaledDotProductAttention(x.slice(1, 0, 3), x, x, { isCausal: true, scale: 2 }), (x) => F.scaledDotProductAttention(x, x, x, { attnMask: x.slice(2, 0, 1).gt(0) }),
    (x) => F.scaledDotProductAttention(x, x, x, { attnMask: x.matmul(x.transpose(1, 2)) }),
  ] },
  { shape: "n 4 l", dtypes: [...floats, "int64", "int32"], functions: [
    (x) => F.conv1d(x, w(x, 6, 2, 3), w(x, 6), { stride: 2, padding: 3, dilation: 2, groups: 2 }), (x) => F.conv1d(x, w(x, 2, 4, 4), null, { padding: "same" }), (x) => F.conv1d(x, x), (x) => F.conv1d(x.select(0, 0), w(x, 2, 4, 1)),
    (x) => F.convTranspose1d(x, w(x, 4, 3, 3), w(x, 6), { stride: 3, padding: 1, outputPadding: 2, groups: 2 }), (x) => F.convTranspose1d(x, w(x, 4, 2, 2), null, { dilation: 3, outputPadding: 2 }),
    ...[{}, { stride: 1 }, { stride: 2, padding: 1 }, { stride: 2, ceilMode: true }, { stride: 5, ceilMode: true }, { padding: 1, ceilMode: true }].flatMap((options) =>
      [(x) => F.maxPool1d(x, 3, options), (x) => F.maxPool1d(x, 3, { ...options, dilation: 2 }), (x) => F.avgPool1d(x, 3, options), (x) => F.avgPool1d(x, 3, { ...options, countIncludePad: false }), (x) => F.avgPool1d(x, 3, { ...options, divisorOverride: 2 })]
        .map((fn) => Object.assign((x) => fn(x), { toString: () => `${fn} ${JSON.stringify(options)}` }))),
    (x) => F.maxPool1d(x, x.size(2)), (x) => F.avgPool1d(x, x.size(2)), (x) => F.maxPool1d(x, Math.ceil(x.size(2) / 3)), (x) => F.avgPool1d(x, Math.min(x.size(2), 5), { stride: 1 }),
    (x) => F.adaptiveAvgPool1d(x, 5), (x) => F.adaptiveMaxPool1d(x, 5), (x) => F.adaptiveAvgPool1d(x, 1), (x) => F.adaptiveMaxPool1d(x, 1), (x) => F.adaptiveAvgPool1d(x, Math.ceil(x.size(2) / 2)),
    ...["constant", "reflect", "replicate", "circular"].flatMap((mode) => [[2, 3], [-1, 2]].map((amounts) => Object.assign((x) => F.pad(x, amounts, { mode }), { toString: () => `pad ${mode} ${amounts}` }))),
    (x) => F.pad(x, [x.size(2) - 1, 0], { mode: "reflect" }), (x) => F.pad(x, [0, 20 - x.size(2)], { value: 1 }), (x) => F.pad(x.slice(2, 3), [1, 1]), (x) => F.pad(x, [-1, -1, 1, 0]),
    norm, (x) => F.batchNorm(x, null, null, { training: true }), (x) => F.instanceNorm(x), (x) => F.groupNorm(x, 2, { weight: w(x, 4), bias: w(x, 4) }), (x) => F.groupNorm(x, 1),
  ] },
  { shape: "2 2 l", dtypes: resized, tolerance: POSITION_ERROR, functions: [
    ...resizings(["nearest", "nearest-exact", "linear", "area"], ...targets, { size: 224 }), ...resizings(["linear"], ...aligned),
  ] },
  { shape: "2 4 h w", dtypes: [...floats, "uint8", "int64"], functions: [
    conv, (x) => conv(x, { stride: [2, 3], dilation: [1, 2], padding: [0, 4] }), (x) => F.conv2d(x, w(x, 8, 1, 2, 3), null, { groups: 4, padding: "same" }),
    (x) => F.convTranspose2d(x, w(x, 4, 2, 3, 2), w(x, 2), { stride: 2, padding: [1, 0], outputPadding: [0, 1] }),
    (x) => F.maxPool2d(x, [3, 2], { stride: 2, padding: 1, ceilMode: true }), (x) => F.avgPool2d(x, [3, 2], { stride: 2, padding: 1, ceilMode: true }),
    (x) => F.maxPool2d(x, spatial(x)), (x) => F.avgPool2d(x, spatial(x)), (x) => F.avgPool2d(x, [x.size(2), 1]), (x) => F.maxPool2d(x, [2, x.size(3)]),
    (x) => F.adaptiveAvgPool2d(x, [3, null]), (x) => F.adaptiveMaxPool2d(x, [2, 3]), (x) => F.pixelShuffle(x, 2), (x) => F.pixelUnshuffle(x, 2),
  ] },
  { shape: "1 2 h w", dtypes: resized, sizes: [12, 1, 2, 3, 4, 7, 9, 17, 49], tolerance: POSITION_ERROR, functions: [
    ...resizings(["nearest", "nearest-exact", "bilinear", "bicubic"], ...targets), ...resizings(["bilinear", "bicubic"], ...aligned, { size: 5, antialias: true }, { scaleFactor: 0.6, antialias: true }),
    ...["nearest", "bilinear", "bicubic"].map((mode) => Object.assign((x) => F.interpolate(x.slice(2, { step: 3 }), { size: spatial(x), mode }), { toString: () => `${mode} to a size` })),
  ] },
  { shape: "n 2 h w 3", dtypes: floats, sizes: [6, 1, 2, 3, 4, 5, 7, 9, 14], functions: [
    (x) => F.conv3d(x, w(x, 3, 2, 2, 3, 2), w(x, 3), { stride: [2, 1, 1], padding: 1 }), (x) => F.convTranspose3d(x, w(x, 2, 3, 2, 3, 2), w(x, 3), { stride: 2, padding: [0, 1, 0] }),
    (x) => F.maxPool3d(x, 2, { ceilMode: true }), (x) => F.avgPool3d(x, 2, { padding: 1 }), (x) => F.avgPool3d(x, spatial(x)), (x) => F.adaptiveAvgPool3d(x, [2, 3, 2]),
    ...resizings(["nearest", "trilinear", "area"], { size: 5 }, { scaleFactor: 1.5 }),
  ] },
];

// prettier-ignore
const ofImages = [
  (x) => F.maxPool2d(zeroPad(x), 2), (x) => F.maxPool2d(zeroPad(x), 3, { stride: 2, padding: 1, ceilMode: true }), (x) => F.maxPool2d(zeroPad(x).mul(1).clone(), 3), (x) => F.maxPool2d(zeroPad(x).to("float32"), 3),
  (x) => F.avgPool2d(zeroPad(x), 2), (x) => F.avgPool2d(zeroPad(x), 3, { padding: 1, countIncludePad: false }), (x) => F.avgPool2d(zeroPad(x), 3, { ceilMode: true }), (x) => F.avgPool2d(x, 3, { stride: 2, padding: 1, ceilMode: true }),
  (x) => conv(zeroPad(x)), (x) => conv(zeroPad(zeroPad(x)), { stride: 2 }), (x) => conv(F.pad(x, [1, -1, 0, 0])), (x) => conv(F.pad(x, [1, 1, 1, 1], { value: 1 })), (x) => conv(zeroPad(x).to("float32")),
  (x) => norm(conv(x)).relu(), (x) => conv(norm(x)), (x) => conv(x).add(w(x, x.size(1), 1, 1)).mul(w(x, x.size(1), 1, 1)), (x) => conv(x).mul(w(x, 1, 1, 1, 1, 1)), (x) => conv(x).mul(2).add(1), (x) => conv(x).add(x).relu(), (x) => conv(x).add(x.mean([2, 3], { keepDim: true })),
  (x) => conv(x).add(conv(x.slice(2, 0, 1))), (x) => conv(x).add(conv(x.slice(0, 0, 1))), (x) => conv(x).mul(conv(x.mean([2, 3], { keepDim: true })).sigmoid()),
  (x) => [F.relu6(conv(x)), F.leakyRelu(conv(x.neg())), F.hardsigmoid(conv(x.abs())), F.hardswish(conv(x.square())), F.silu(conv(x.sin())), F.gelu(conv(x.cos())), conv(x.relu()).clamp(1, -1)],
  (x) => F.maxPool2d(conv(x), 3, { stride: 2, padding: 1, ceilMode: true }), (x) => F.maxPool2d(conv(x), 2, { dilation: 2 }), (x) => F.avgPool2d(conv(x), 3, { stride: 2, ceilMode: true }), (x) => F.avgPool2d(conv(x), 3, { padding: 1 }),
  (x) => F.avgPool2d(conv(x), 3, { ceilMode: true, divisorOverride: 2 }), (x) => F.avgPool2d(conv(x), 3, { padding: 1, ceilMode: true, countIncludePad: false }), (x) => [F.adaptiveAvgPool2d(conv(x), 1), F.adaptiveMaxPool2d(conv(x), 1)],
  (x) => cat([conv(x), conv(x, {}, 3)], 1), (x) => cat([conv(x), conv(x.neg())], 2), (x) => conv(x).permute([0, 2, 3, 1]), (x) => conv(x.permute([0, 2, 3, 1]).relu().permute([0, 3, 1, 2])), (x) => norm(conv(x).relu()),
  (x) => F.conv2d(conv(x), w(x, x.size(1), 1, 3, 3), null, { groups: x.size(1), stride: 2, padding: 4, dilation: 2 }), (x) => F.conv2d(x, w(x, 16, x.size(1), 1, 1), null, { padding: 1, stride: 2 }),
  ...[{}, { mode: "nearest-exact" }, { mode: "bilinear" }, { mode: "bilinear", alignCorners: true }].flatMap((options) =>
    [2, [1, 3]].map((scaleFactor) => Object.assign((x) => F.interpolate(conv(x), { scaleFactor, ...options }), { toString: () => `conv, resized by ${scaleFactor} ${JSON.stringify(options)}` }))),
  (x) => F.interpolate(x.permute([0, 1, 3, 2]), { scaleFactor: [2, 3], mode: "bilinear" }).permute([0, 1, 3, 2]), (x) => F.interpolate(x.permute([0, 2, 3, 1]), { scaleFactor: 2, mode: "bicubic" }).permute([0, 3, 1, 2]),
  (x) => F.interpolate(x.permute([0, 3, 1, 2]), { size: 5, mode: "bicubic" }).permute([0, 2, 3, 1]), (x) => F.interpolate(x.permute([0, 3, 1, 2]), { size: 5, mode: "bilinear" }).permute([0, 2, 3, 1]),
  (x) => F.interpolate(F.gelu(x.permute([0, 3, 1, 2])), { scaleFactor: 2, mode: "bicubic" }).permute([0, 2, 3, 1]),
  (x) => F.maxPool2d(x.permute([0, 1, 3, 2]), [1, 2]).permute([0, 1, 3, 2]), (x) => zeroPad(x.permute([0, 2, 3, 1])).permute([0, 3, 1, 2]),
];

const centred = (x, dim) => x.sub(x.mean(dim, { keepDim: true }));
const spread = (x, dim) => x.pow(2).mean(dim, { keepDim: true }).add(1e-3).sqrt();

// prettier-ignore
export const rewritten: Group[] = [
  { shape: "n 3 h w", isRepeat: true, dtypes: [...floats, "int32"], sizes: [12, 1, 2, 3, 4, 5, 7, 10, 17], functions: ofImages },
  { shape: "2 16 h w", dtypes: ["float32"], sizes: [12, 1, 2, 3, 4, 5, 7, 10, 17], functions: ofImages },
  { shape: "1 16 7 10", isRepeat: true, dtypes: ["float32"], sizes: [1], functions: ofImages },
  ...["n l 4", "2 4 4"].map((shape): Group => ({ shape, isRepeat: shape === "2 4 4", sizes: [12, 1, 2, 4, 7, 33], functions: [
    (x) => x.mul(2).matmul(w(x, 4, 3)).div(3), (x) => x.matmul(x.transpose(1, 2).mul(3)), (x) => x.matmul(w(x, 4, 3)).mul(w(x, 1, 1, 1, 1)), (x) => x.mul(w(x, 1, 1, 1, 1)).matmul(w(x, 4, 3)), (x) => x.matmul(w(x, 4, 3)).div(0.1).reciprocal(),
    (x) => x.transpose(0, 1).matmul(x.permute([1, 2, 0])), (x) => x.permute([1, 2, 0]).matmul(x.transpose(0, 1)), (x) => x.transpose(1, 2).matmul(x.select(0, 0).select(1, 0)), (x) => x.select(0, 0).select(0, 0).matmul(x.transpose(1, 2)),
    (x) => x.select(0, 0).matmul(w(x, 4, 4)).add(x), (x) => x.select(0, 0).matmul(w(x, 4, 4)).add(x.select(0, 0).slice(1, 0, 1)), (x) => x.select(0, 0).slice(0, 0, 1).matmul(w(x, 4, 4)).add(x.select(0, 0)), (x) => x.matmul(w(x, 4, 1)).add(w(x, 3)),
    (x) => F.linear(x.select(0, 0), w(x, 3, 4)).t().relu(), (x) => F.linear(x.select(0, 0), w(x, 3, 4), w(x, 3)).t(), (x) => norm(x.select(0, 0).matmul(w(x, 4, 3))), (x) => norm(F.linear(x, w(x, 3, 4)).flatten(0, 1)), (x) => norm(x.matmul(w(x, 4, 4)).transpose(1, 2)),
    (x) => [F.elu, F.selu, F.softplus, F.softsign, F.hardsigmoid, F.leakyRelu, F.tanh, F.sigmoid, (y) => F.threshold(y, 0.2, 0)].map((act, i) => act(F.linear(x.select(0, 0), w(x, i + 1, 4), w(x, i + 1)))),
    (x) => x.relu().clamp(-1, 2), (x) => x.relu().clamp(-3, -1), (x) => x.relu().clamp({ max: 2 }), (x) => x.relu().clamp({ min: x.amin() }), (x) => x.clamp(-2, 1).relu(),
    (x) => x.abs().add(1).reciprocal().mul(other(x)), (x) => x.add(0).mul(1).sub(0).div(1), (x) => x.sum().add(w(x, 1, 1).mul(0)), (x) => x.mul(1 + 1e-9).sub(x).mul(1e9).gt(0.5),
    (x) => centred(x, -1).div(spread(centred(x, -1), -1)).mul(w(x, 4)).add(w(x, 4)), (x) => centred(x, 1).div(spread(centred(x, 1), 1)).mul(w(x, 4)).add(w(x, 4)), (x) => centred(x, -1).div(spread(centred(x, -1), -1)).mul(w(x, 1)).add(w(x, 1)),
    (x) => x.div(spread(x, -1)).mul(w(x, 4)), (x) => x.div(spread(x, 1)).mul(w(x, 4)), (x) => x.div(spread(x, -1)).mul(other(x)), (x) => x.div(x.pow(4).mean(-1, { keepDim: true }).add(1e-3).sqrt()).mul(w(x, 4)), (x) => x.div(x.pow(2).mean(-1, { keepDim: true }).add(1).sqrt()).mul(w(x, 4)),
    (x) => F.layerNorm(x.add(other(x)), 4, { weight: w(x, 4), bias: w(x, 4) }), (x) => F.layerNorm(x.add(x.slice(1, 0, 1)), 4), (x) => F.layerNorm(x.slice(0, 0, 1).add(x), 4), (x) => F.layerNorm(x.add(w(x, 4)).add(other(x)), 4), (x) => F.layerNorm(x.add(other(x)), x.shape.slice(1)),
    (x) => F.gelu(x.add(w(x, 4))), (x) => F.gelu(x.add(w(x, 4)), { approximate: "tanh" }), (x) => F.gelu(x.slice(2, 0, 1).add(w(x, 4))), (x) => x.mul(x.mul(1.702).sigmoid()), (x) => x.add(other(x)).softmax(-1),
    (x) => x.to("int32").to(x.dtype), (x) => x.to("bool").to(x.dtype), (x) => x.to("bool").to("int64").to("float32"), (x) => x.mul(20).to("int32").to("int8").to("int64"), (x) => x.to("int32").to("uint8").to("int32"), (x) => x.to("float64").div(3).to("float32").to("float64").mul(3).eq(x),
    (x) => x.where(x.gt(0).logicalNot(), other(x)), (x) => x.where(x.ne(1), 0), (x) => x.transpose(1, 2).argmax(1), (x) => x.transpose(0, 2).sum(0).t(), (x) => x.transpose(1, 2).softmax(1).transpose(1, 2),
    (x) => x.slice(1, 0, 1000).slice(1, { step: 2 }), (x) => x.flip(1).flip(1), (x) => x.slice(1, 0, -1).slice(2, 1), (x) => [0, 1, 2, 3].map((i) => x.select(2, i).neg()), (x) => [x.slice(2, 0, 2), x.slice(2, 2)], (x) => [x.slice(2, 0, 4, 2), x.slice(2, 1, 4, 2)],
    (x) => cat([x.slice(2, { step: 2 }), x.slice(2, { start: 1, step: 2 })], 1), (x) => x.unsqueeze(0).expand([1, -1, -1, -1]).neg(), (x) => x.flatten().neg().reshape([x.size(1), x.size(0), 4]).unsqueeze(0).flatten(0, 1), (x) => x.reshape([x.size(0), x.size(1), 2, 2]).transpose(2, 3).flatten(2),
  ] })),
];
