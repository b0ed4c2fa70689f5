// The `onnx` namespace.

export { registerOperator } from "./custom";
export { save } from "./export";
export { load } from "./load";
export type { OnnxModel as Model } from "./model";
export type { NodeCall as Node } from "./operator";
