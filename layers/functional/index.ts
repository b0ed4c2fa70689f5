// The `F` namespace: layers without state.

export { gelu, logSoftmax, relu, relu6, sigmoid, silu, softmax, tanh } from "./activations";
export { scaledDotProductAttention } from "./attention";
export { conv1d, conv2d } from "./conv";
export { accuracy, crossEntropy } from "./cross-entropy";
export { dropout } from "./dropout";
export { embedding, oneHot } from "./embedding";
export { linear } from "./linear";
export { mseLoss } from "./losses";
export { batchNorm, layerNorm, rmsNorm } from "./norm";
export { pad } from "./pad";
export {
  adaptiveAvgPool1d,
  adaptiveAvgPool2d,
  avgPool1d,
  avgPool2d,
  maxPool1d,
  maxPool2d,
} from "./pool";
export { equalWidthBins, minMaxScale, zScore } from "./scaling";
