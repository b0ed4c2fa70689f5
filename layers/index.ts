// The `nn` namespace. A file that exports nothing but layers is taken whole.

export * from "./basic/activations";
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
export * from "./basic/losses";
export { Module, type Layer } from "./module";
export * from "./spatial/padding";
export { Buffer, Parameter } from "./parameter";
export * from "./spatial/pooling";
export * from "./basic/rectifiers";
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
