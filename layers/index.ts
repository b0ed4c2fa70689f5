// The `nn` namespace.

export {
  GeGLU,
  GELU,
  GLU,
  LogSoftmax,
  ReGLU,
  ReLU,
  Sigmoid,
  SiLU,
  Softmax,
  Softmin,
  Sparsemax,
  SwiGLU,
  Tanh,
} from "./basic/activations";
export { MultiheadAttention } from "./transformer/attention";
export { BatchNorm1d, BatchNorm2d, BatchNorm3d } from "./norms/batch-norm";
export { Biaffine, Bilinear, CosineSimilarity } from "./basic/bilinear";
export { ModuleDict, ModuleList } from "./collections";
export { Product, Residual, Sequential, Sum } from "./containers";
export { Conv1d, Conv2d, Conv3d } from "./spatial/conv";
export { ConvTranspose1d, ConvTranspose2d, ConvTranspose3d } from "./spatial/conv-transpose";
export { fromDefinition, type DefinedModel } from "./definition/model";
export type { Definition } from "./definition/parse";
export { registerLayer } from "./definition/registry";
export {
  DepthwiseConv1d,
  DepthwiseConv2d,
  SeparableConv1d,
  SeparableConv2d,
} from "./spatial/depthwise";
export { Dropout, Dropout1d, Dropout2d } from "./basic/dropout";
export { Embedding } from "./basic/embedding";
export { GroupNorm, InstanceNorm1d, InstanceNorm2d, InstanceNorm3d } from "./norms/group-norm";
export * as init from "./utils/init";
export { LazyLinear, Linear } from "./basic/linear";
export * as lora from "./lora";
export {
  BCELoss,
  BCEWithLogitsLoss,
  CrossEntropyLoss,
  HuberLoss,
  KLDivLoss,
  L1Loss,
  MSELoss,
  NLLLoss,
  RMSELoss,
  SmoothL1Loss,
  SparsemaxLoss,
} from "./basic/losses";
export { Module, type Layer } from "./module";
export {
  CircularPad1d,
  CircularPad2d,
  ConstantPad1d,
  ConstantPad2d,
  ReflectionPad1d,
  ReflectionPad2d,
  ReplicationPad1d,
  ReplicationPad2d,
  ZeroPad1d,
  ZeroPad2d,
} from "./spatial/padding";
export { Buffer, Parameter } from "./parameter";
export {
  AdaptiveAvgPool1d,
  AdaptiveAvgPool2d,
  AdaptiveAvgPool3d,
  AdaptiveMaxPool1d,
  AdaptiveMaxPool2d,
  AvgPool1d,
  AvgPool2d,
  AvgPool3d,
  GlobalAvgPool1d,
  GlobalAvgPool2d,
  GlobalMaxPool1d,
  GlobalMaxPool2d,
  MaxPool1d,
  MaxPool2d,
  MaxPool3d,
} from "./spatial/pooling";
export {
  CELU,
  ELU,
  Hardshrink,
  Hardsigmoid,
  Hardswish,
  Hardtanh,
  LeakyReLU,
  LogSigmoid,
  Mish,
  PReLU,
  ReLU6,
  SELU,
  Softplus,
  Softshrink,
  Softsign,
  Swish,
  Tanhshrink,
  Threshold,
} from "./basic/rectifiers";
export { GRU, LSTM, RNN } from "./recurrent/layers";
export { GRUCell, LSTMCell, RNNCell } from "./recurrent/cells";
export { Flatten, Identity, Unflatten } from "./basic/reshaping";
export { PixelShuffle, PixelUnshuffle, Upsample } from "./spatial/resizing";
export { LayerNorm, RMSNorm } from "./norms/row-norm";
export { summary } from "./utils/summary";
export { TransformerBlock } from "./transformer/block";
export { TransformerDecoderLayer, TransformerEncoderLayer } from "./transformer/encoder-decoder";
export { FeedForward } from "./transformer/feed-forward";
export { GroupedQueryAttention } from "./transformer/grouped-query";
export { KVCache } from "./transformer/kv-cache";
export {
  ALiBi,
  LearnedPositionalEmbedding,
  RotaryEmbedding,
  SinusoidalPositionalEncoding,
} from "./transformer/positions";
export { Transformer, TransformerDecoder, TransformerEncoder } from "./transformer/stacks";
export * as utils from "./utils";
