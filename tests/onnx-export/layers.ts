// A case for every layer of `nn`, named after its class.

import { arange, manualSeed, nn, noGrad, rand, randint, randn } from "gradsmith";
import type { Case } from "./support";

manualSeed(5);

const rows = (n: number) => [randn([n, 8]).mul(3)];
const lines = (n: number, length: number) => [randn([n, 4, length])];
const images = (n: number, length: number) => [randn([n, 4, length, length + 4])];
const volumes = (n: number) => [randn([n, 4, 3, 4, 5])];
const tokens = (n: number, length: number) => [randn([n, length, 8])];
const steps = (n: number, length: number) => [randn([length, n, 8])];
const pairs = (n: number) => [randn([n, 8]), randn([n, 8])];
const labelled = (n: number) => [randn([n, 8]), randint(0, 8, [n])];
const chances = (n: number) => [rand([n, 8]), rand([n, 8])];
const lengthsOf = (n: number, length: number) => randint(1, length + 1, [n]);
const padding = (n: number, length: number) => arange(length).ge(lengthsOf(n, length).unsqueeze(1));

/** The axes that take the second size. */
const lengthAxes = new Map<Case["inputs"], Record<number, string>>([
  [lines, { 2: "length" }],
  [images, { 2: "height", 3: "width" }],
  [tokens, { 1: "length" }],
  [steps, { 0: "length" }],
]);

/** Fresh weights and statistics are often 0 or 1, which would hide a mix-up. */
function stirred<Model extends nn.Module>(model: Model): Model {
  noGrad(() => {
    for (const tensor of [...model.parameters(), ...model.buffers()]) {
      if (tensor.dtype === "float32" && tensor.numel() > 0)
        tensor.add_(rand(tensor.shape).mul(0.2));
    }
  });
  return model;
}

function layer(
  model: nn.Module,
  inputs: Case["inputs"],
  nodes?: string,
  options?: Case["options"],
): Case {
  const axes = lengthAxes.get(inputs);
  return {
    name: String(model).split("\n")[0],
    model: stirred(model),
    inputs,
    nodes,
    options: { dynamicAxes: axes && { input: axes }, ...options },
  };
}

/** A case of `model` that calls it in its own way. */
const calling = (model: nn.Module, call, inputs: Case["inputs"], nodes?: string): Case => ({
  ...layer(model, inputs, nodes),
  model: new (class extends nn.Module {
    inner = model;
    forward(...args) {
      return call(model, ...args);
    }
  })(),
});

const onlyBatch = { dynamicAxes: undefined };
const linear = () => new nn.Linear(8, 8);
const small = { dimFeedforward: 16 };

// prettier-ignore
export const layerCases: Case[] = [
  layer(new nn.Linear(8, 3), rows, "=Gemm"),
  layer(new nn.Linear(8, 3, { bias: false }), tokens, "=Transpose MatMul"),
  layer(new nn.LazyLinear(3), rows, "=Gemm"),
  layer(nn.lora.apply(linear(), 2), rows, "Gemm"),
  layer(nn.lora.merge(stirred(nn.lora.apply(linear(), 2))), rows, "=Gemm"),
  layer(new nn.Bilinear(8, 8, 3), pairs),
  layer(new nn.Biaffine(8, 8, 3), pairs),
  layer(new nn.CosineSimilarity(), pairs),
  layer(new nn.Embedding(9, 4, { paddingIdx: 0 }), (n) => [randint(0, 9, [n, 5])], "=Gather"),
  layer(new nn.Embedding(9, 4, { maxNorm: 1 }), (n) => [randint(0, 9, [n, 5], { dtype: "uint8" })]),

  layer(new nn.Identity(), rows, "=Identity"),
  layer(new nn.Flatten(), images, "=Flatten"),
  layer(new nn.Unflatten(1, [2, -1]), lines, "Reshape"),
  layer(new nn.Dropout(), rows, "=Identity"),
  layer(new nn.Dropout1d(), lines, "=Identity"),
  layer(new nn.Dropout2d(), images, "=Identity"),
  layer(new nn.Sequential(linear(), new nn.ReLU(), linear()), rows, "=Gemm Relu Gemm"),
  layer(new nn.Residual(linear()), rows, "=Gemm Add"),
  layer(new nn.Sum(linear(), linear()), rows, "=Gemm Gemm Add"),
  layer(new nn.Product(linear(), linear()), rows, "=Gemm Gemm Mul"),
  calling(new nn.ModuleList([linear(), linear()]), (list, x) => [...list].map((each) => each.forward(x)), rows),
  calling(new nn.ModuleDict({ a: linear() }), (dict, x) => dict.get("a").forward(x), rows, "=Gemm"),

  layer(new nn.ReLU(), rows, "=Relu"),
  layer(new nn.ReLU6(), rows, "=Clip"),
  layer(new nn.Hardtanh({ minVal: -2 }), rows, "=Clip"),
  layer(new nn.LeakyReLU(0.2), rows, "=LeakyRelu"),
  layer(new nn.PReLU({ numParameters: 4 }), images, "PRelu"),
  layer(new nn.ELU(0.5), rows, "=Elu"),
  layer(new nn.CELU(0.5), rows, "=Celu"),
  layer(new nn.SELU(), rows, "=Selu"),
  layer(new nn.GELU(), rows, "=Div Erf Add Mul Mul"),
  layer(new nn.GELU({ approximate: "tanh" }), rows, "Tanh"),
  layer(new nn.GELU({ approximate: "tanh" }), rows, "=Gelu", { opset: 20 }),
  layer(new nn.SiLU(), rows, "=Sigmoid Mul"),
  layer(new nn.Swish(), rows, "Sigmoid"),
  layer(new nn.Mish(), rows, "=Softplus Tanh Mul"),
  layer(new nn.Mish(), rows, "=Mish", { opset: 18 }),
  layer(new nn.Sigmoid(), rows, "=Sigmoid"),
  layer(new nn.Tanh(), rows, "=Tanh"),
  layer(new nn.Hardsigmoid(), rows, "=HardSigmoid"),
  layer(new nn.Hardswish(), rows, "=HardSwish"),
  layer(new nn.Hardswish(), rows, "Clip", { opset: 13 }),
  layer(new nn.Softplus(), rows, "=Softplus"),
  layer(new nn.Softplus({ beta: 2, threshold: 3 }), rows),
  layer(new nn.Softsign(), rows, "=Softsign"),
  layer(new nn.Softshrink(), rows, "=Shrink"),
  layer(new nn.Hardshrink(), rows, "=Shrink"),
  layer(new nn.Tanhshrink(), rows, "=Tanh Sub"),
  layer(new nn.LogSigmoid(), rows, "Softplus"),
  layer(new nn.Threshold(0.5, 0), rows, "=ThresholdedRelu"),
  layer(new nn.Threshold(0.5, 7), rows),
  layer(new nn.Softmax(1), lines, "=Softmax"),
  layer(new nn.LogSoftmax(-1), lines, "=LogSoftmax"),
  layer(new nn.Softmin(1), rows, "=Neg Softmax"),
  layer(new nn.Sparsemax(), lines),
  ...[nn.GLU, nn.GeGLU, nn.ReGLU, nn.SwiGLU].map((Unit) => layer(new Unit(), tokens)),

  layer(new nn.Conv1d(4, 6, 4, { padding: "same", dilation: 3 }), lines, "=Conv"),
  layer(new nn.Conv2d(4, 6, [3, 2], { stride: [2, 1], padding: 1, groups: 2 }), images, "=Conv"),
  layer(new nn.Conv2d(4, 2, 3, { padding: 1, paddingMode: "reflect" }), images, "=Pad Conv"),
  layer(new nn.ConvTranspose1d(4, 2, 3, { dilation: 3, outputPadding: 2 }), lines, "ConvTranspose"),
  layer(new nn.ConvTranspose2d(4, 6, 3, { stride: 2, padding: 1, outputPadding: [1, 0], groups: 2 }), images, "=ConvTranspose"),
  layer(new nn.DepthwiseConv1d(4, 3), lines, "=Conv"),
  layer(new nn.DepthwiseConv2d(4, 3), images, "=Conv"),
  layer(new nn.SeparableConv1d(4, 6, 3), lines, "=Conv Conv"),
  layer(new nn.SeparableConv2d(4, 6, 3), images, "=Conv Conv"),

  layer(new nn.MaxPool1d(2, { dilation: 3, stride: 4, padding: 1, ceilMode: true }), lines, "MaxPool"),
  layer(new nn.MaxPool2d(3, { stride: 2, padding: 1, ceilMode: true }), images, "=MaxPool"),
  layer(new nn.MaxPool2d(2, { padding: 1, ceilMode: true }), images, "=MaxPool"),
  layer(new nn.AvgPool1d(3, { stride: 2, padding: 1, ceilMode: true }), lines, "AveragePool"),
  layer(new nn.AvgPool1d(3, { padding: 1, ceilMode: true, countIncludePad: false }), lines, "=AveragePool"),
  layer(new nn.AvgPool2d(3, { padding: 1 }), images, "=AveragePool"),
  layer(new nn.AvgPool2d(3, { ceilMode: true, divisorOverride: 2 }), images, "=AveragePool Mul"),
  layer(new nn.AdaptiveAvgPool1d(3), lines),
  layer(new nn.AdaptiveAvgPool2d(1), images, "=GlobalAveragePool"),
  layer(new nn.AdaptiveAvgPool2d([2, 3]), images, "=AveragePool", onlyBatch),
  layer(new nn.AdaptiveAvgPool2d([3, null]), images),
  layer(new nn.AdaptiveMaxPool1d(2), lines, "=MaxPool", onlyBatch),
  layer(new nn.AdaptiveMaxPool2d(1), images, "=GlobalMaxPool"),
  layer(new nn.AdaptiveMaxPool2d([3, 5]), images),
  layer(new nn.GlobalAvgPool1d(), lines, "=GlobalAveragePool Flatten"),
  layer(new nn.GlobalAvgPool2d(), images, "=GlobalAveragePool Flatten"),
  layer(new nn.GlobalMaxPool1d(), lines, "=GlobalMaxPool Flatten"),
  layer(new nn.GlobalMaxPool2d(), images, "=GlobalMaxPool Flatten"),

  layer(new nn.Conv3d(4, 2, 2, { stride: [2, 1, 1], padding: 1 }), volumes, "Conv"),
  layer(new nn.ConvTranspose3d(4, 2, 2, { stride: 2, padding: [1, 0, 1] }), volumes),
  layer(new nn.MaxPool3d(2), volumes, "MaxPool"),
  layer(new nn.AvgPool3d(2), volumes, "AveragePool"),
  layer(new nn.AdaptiveAvgPool3d([1, 2, 1]), volumes),
  layer(new nn.BatchNorm3d(4), volumes, "=BatchNormalization"),
  layer(new nn.InstanceNorm3d(4), volumes, "=InstanceNormalization"),

  layer(new nn.BatchNorm1d(8), rows, "=BatchNormalization"),
  layer(new nn.BatchNorm2d(4, { affine: false }), images, "=BatchNormalization"),
  layer(new nn.BatchNorm2d(4, { trackRunningStats: false }), images),
  layer(new nn.InstanceNorm1d(4, { affine: true }), lines, "=InstanceNormalization"),
  layer(new nn.InstanceNorm2d(4), images, "=InstanceNormalization"),
  layer(new nn.InstanceNorm2d(4, { trackRunningStats: true }), images, "=BatchNormalization"),
  layer(new nn.GroupNorm(2, 4), images, "InstanceNormalization"),
  layer(new nn.GroupNorm(2, 8), rows, "InstanceNormalization"),
  layer(new nn.LayerNorm(8), tokens, "=LayerNormalization"),
  layer(new nn.LayerNorm([4, 8]), lines, "ReduceMean", { ...onlyBatch, opset: 13 }),
  layer(new nn.RMSNorm(8), tokens, "ReduceMean"),
  layer(new nn.RMSNorm(8), tokens, "=RMSNormalization", { opset: 23 }),

  layer(new nn.ZeroPad1d([2, -1]), lines, "=Pad"),
  layer(new nn.ZeroPad2d(1), images, "=Pad"),
  layer(new nn.ConstantPad1d(2, 3.5), lines, "=Pad"),
  layer(new nn.ConstantPad2d([1, 2, 3, 0], -1), images, "=Pad"),
  layer(new nn.ReflectionPad1d([2, -1]), lines),
  layer(new nn.ReflectionPad2d([1, 2, 3, 0]), images, "=Pad"),
  layer(new nn.ReplicationPad1d(2), lines, "=Pad"),
  layer(new nn.ReplicationPad2d([1, 2, 3, 0]), images, "=Pad"),
  layer(new nn.CircularPad1d(2), lines, "=Pad", { opset: 19 }),
  layer(new nn.CircularPad2d([1, 2, 3, -1]), images, "Concat"),

  layer(new nn.PixelShuffle(2), images, "=DepthToSpace"),
  layer(new nn.PixelUnshuffle(2), (n, length) => [randn([n, 2, 2 * length, 4])], "Transpose", { dynamicAxes: { input: [2] } }),
  layer(new nn.Upsample({ scaleFactor: 2 }), images, "=Resize"),
  layer(new nn.Upsample({ scaleFactor: 1.7 }), images),
  layer(new nn.Upsample({ size: [14, 9], mode: "nearest-exact" }), images),
  layer(new nn.Upsample({ scaleFactor: 1.5, mode: "bilinear" }), images, "Resize"),
  layer(new nn.Upsample({ scaleFactor: 1.7, mode: "linear" }), lines, "Resize"),
  layer(new nn.Upsample({ scaleFactor: [1.25, 1.1], mode: "bilinear" }), images),
  layer(new nn.Upsample({ size: [5, 17], mode: "bilinear", alignCorners: true }), images, "Resize"),
  layer(new nn.Upsample({ size: [1, 17], mode: "bicubic" }), images, "Resize"),
  layer(new nn.Upsample({ scaleFactor: 2, mode: "trilinear" }), (n) => [randn([n, 2, 3, 2, 4])], "=Resize"),

  layer(new nn.RNN(8, 5, { nonlinearity: "relu", bidirectional: true }), steps, "RNN"),
  layer(new nn.GRU(8, 5, { numLayers: 2, batchFirst: true, bias: false }), tokens, "GRU"),
  layer(new nn.LSTM(8, 5, { numLayers: 2, bidirectional: true }), steps, "LSTM", onlyBatch),
  layer(new nn.LSTM(8, 5, { batchFirst: true }), (n) => [randn([n, 3, 8]), [randn([1, n, 5]), randn([1, n, 5])]], "LSTM"),
  layer(new nn.GRU(8, 5, { bidirectional: true }), (n) => [randn([4, n, 8]), randn([2, n, 5]), { lengths: lengthsOf(n, 4) }], "GRU"),
  layer(new nn.RNNCell(8, 5), rows, "RNN"),
  layer(new nn.GRUCell(8, 8), pairs, "GRU"),
  layer(new nn.LSTMCell(8, 8), (n) => [randn([n, 8]), pairs(n)], "LSTM"),

  layer(new nn.MultiheadAttention(8, 2), (n) => [randn([3, n, 8]), randn([5, n, 8]), randn([5, n, 8])], "Softmax"),
  calling(new nn.MultiheadAttention(8, 2, { batchFirst: true, addBiasKv: true, addZeroAttn: true }), (attention, x) => attention.forward(x, x, x, { isCausal: true }), tokens, "Softmax"),
  layer(new nn.GroupedQueryAttention(8, 4, { numKvHeads: 2 }), tokens, "Softmax"),
  layer(new nn.FeedForward(8, 16, { gated: true }), tokens),
  layer(new nn.TransformerBlock(8, 2), tokens, "Softmax"),
  layer(new nn.TransformerEncoderLayer(8, 2, { ...small, batchFirst: true }), (n, length) => [randn([n, length, 8]), { srcKeyPaddingMask: padding(n, length) }], "LayerNormalization", { dynamicAxes: { input: { 1: "length" }, srcKeyPaddingMask: { 1: "length" } } }),
  layer(new nn.TransformerDecoderLayer(8, 2, small), (n) => [randn([3, n, 8]), randn([5, n, 8]), { tgtIsCausal: true }]),
  layer(new nn.TransformerEncoder(new nn.TransformerEncoderLayer(8, 2, small), 2), steps),
  layer(new nn.TransformerDecoder(new nn.TransformerDecoderLayer(8, 2, { ...small, batchFirst: true }), 1), (n) => [randn([n, 3, 8]), randn([n, 5, 8])]),
  layer(new nn.Transformer({ ...small, dModel: 8, nhead: 2, numEncoderLayers: 1, numDecoderLayers: 1 }), (n) => [randn([5, n, 8]), randn([3, n, 8])]),
  layer(new nn.SinusoidalPositionalEncoding(8), tokens),
  layer(new nn.RotaryEmbedding(6, { interleaved: true }), tokens),
  layer(new nn.LearnedPositionalEmbedding(22, 8), tokens),
  calling(new nn.ALiBi(2), (alibi, x) => x.sum(2).reshape([-1, 1, 1, x.size(1)]).add(alibi.forward(x.size(1), x.size(1))), tokens),

  ...[nn.L1Loss, nn.MSELoss, nn.RMSELoss, nn.HuberLoss, nn.SmoothL1Loss].map((Loss) => layer(new Loss(), pairs)),
  ...[nn.BCELoss, nn.BCEWithLogitsLoss].map((Loss) => layer(new Loss(), chances)),
  layer(new nn.KLDivLoss({ reduction: "batchmean" }), chances),
  layer(new nn.CrossEntropyLoss({ ignoreIndex: 9 }), labelled, "SoftmaxCrossEntropyLoss"),
  layer(new nn.CrossEntropyLoss({ weight: rand([8]), labelSmoothing: 0.1 }), labelled),
  layer(new nn.NLLLoss(), labelled),
  layer(new nn.SparsemaxLoss(), labelled),
];
