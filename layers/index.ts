// The `nn` namespace.

export { GELU, LogSoftmax, ReLU, ReLU6, Sigmoid, SiLU, Softmax, Tanh } from "./activations";
export { MultiheadAttention } from "./attention";
export { BatchNorm1d, BatchNorm2d } from "./batch-norm";
export { ModuleDict, ModuleList } from "./collections";
export { Sequential } from "./containers";
export { Conv1d, Conv2d } from "./conv";
export { Dropout } from "./dropout";
export { Embedding } from "./embedding";
export * as init from "./init";
export { Linear } from "./linear";
export { CrossEntropyLoss, MSELoss } from "./losses";
export { Module, type Layer } from "./module";
export { Buffer, Parameter } from "./parameter";
export {
  AdaptiveAvgPool1d,
  AdaptiveAvgPool2d,
  AvgPool1d,
  AvgPool2d,
  MaxPool1d,
  MaxPool2d,
} from "./pooling";
export { GRU, LSTM, RNN } from "./recurrent";
export { GRUCell, LSTMCell, RNNCell } from "./recurrent-cells";
export { Flatten, Identity } from "./reshaping";
export { LayerNorm, RMSNorm } from "./row-norm";
