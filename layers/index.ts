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
} from "./activations";
export { MultiheadAttention } from "./attention";
export { BatchNorm1d, BatchNorm2d, BatchNorm3d } from "./batch-norm";
export { Biaffine, Bilinear, CosineSimilarity } from "./bilinear";
export { ModuleDict, ModuleList } from "./collections";
export { Product, Residual, Sequential, Sum } from "./containers";
export { Conv1d, Conv2d, Conv3d } from "./conv";
export { ConvTranspose1d, ConvTranspose2d, ConvTranspose3d } from "./conv-transpose";
export { fromDefinition, type DefinedModel } from "./definition/model";
export type { Definition } from "./definition/parse";
export { registerLayer } from "./definition/registry";
export { DepthwiseConv1d, DepthwiseConv2d, SeparableConv1d, SeparableConv2d } from "./depthwise";
export { Dropout, Dropout1d, Dropout2d } from "./dropout";
export { Embedding } from "./embedding";
export { GroupNorm, InstanceNorm1d, InstanceNorm2d, InstanceNorm3d } from "./group-norm";
export * as init from "./init";
export { LazyLinear, Linear } from "./linear";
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
} from "./losses";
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
} from "./padding";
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
} from "./pooling";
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
} from "./rectifiers";
export { GRU, LSTM, RNN } from "./recurrent";
export { GRUCell, LSTMCell, RNNCell } from "./recurrent-cells";
export { Flatten, Identity, Unflatten } from "./reshaping";
export { PixelShuffle, PixelUnshuffle, Upsample } from "./resizing";
export { LayerNorm, RMSNorm } from "./row-norm";
export { summary } from "./summary";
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
