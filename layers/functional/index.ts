// The `F` namespace: layers without state.

export {
  geglu,
  gelu,
  glu,
  logSoftmax,
  reglu,
  relu,
  sigmoid,
  silu,
  softmax,
  softmin,
  sparsemax,
  swiglu,
  tanh,
} from "./activations";
export { scaledDotProductAttention } from "./attention";
export { biaffine, bilinear } from "./bilinear";
export { conv1d, conv2d, conv3d } from "./conv";
export { convTranspose1d, convTranspose2d, convTranspose3d } from "./conv-transpose";
export { accuracy, crossEntropy } from "./cross-entropy";
export { dropout, dropout1d, dropout2d } from "./dropout";
export { embedding, oneHot } from "./embedding";
export { groupNorm, instanceNorm } from "./group-norm";
export { interpolate } from "./interpolate";
export { nllLoss, sparsemaxLoss } from "./label-losses";
export { linear } from "./linear";
export { huberLoss, l1Loss, mseLoss, rmseLoss, smoothL1Loss } from "./losses";
export { batchNorm, layerNorm, rmsNorm } from "./norm";
export { pad } from "./pad";
export { pixelShuffle, pixelUnshuffle } from "./pixel-shuffle";
export {
  adaptiveAvgPool1d,
  adaptiveAvgPool2d,
  adaptiveAvgPool3d,
  adaptiveMaxPool1d,
  adaptiveMaxPool2d,
  avgPool1d,
  avgPool2d,
  avgPool3d,
  maxPool1d,
  maxPool2d,
  maxPool3d,
} from "./pool";
export { binaryCrossEntropy, binaryCrossEntropyWithLogits, klDiv } from "./probability-losses";
export {
  celu,
  elu,
  hardshrink,
  hardsigmoid,
  hardswish,
  hardtanh,
  leakyRelu,
  logSigmoid,
  mish,
  prelu,
  relu6,
  selu,
  softplus,
  softshrink,
  softsign,
  swish,
  tanhshrink,
  threshold,
} from "./rectifiers";
export { equalWidthBins, minMaxScale, zScore } from "./scaling";
export { cosineSimilarity, normalize } from "./similarity";
