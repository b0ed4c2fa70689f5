// The whole public surface of gradsmith.

import { detectAnomaly, DifferentiableFunction, strict } from "../autograd";
import { joinNotebook } from "./notebook";

export { checkpoint, einsum, isGradEnabled, Tensor, type FunctionContext } from "../autograd";
export type { Backend, Kernels, NdArray } from "../kernels/backend";
export type { DType } from "../kernels/base/dtype";
export type { Profile } from "../kernels/profiler";
export { getBackend, getNumThreads, ready } from "../kernels/registry";
export type { Shape } from "../kernels/base/shape";
export type { StateDict } from "../layers/state-dict";
export type { Graph } from "../passes/graph/graph";
export type { Stream } from "../passes/stream/stream";
export { DataLoader, Dataset, TensorDataset } from "./strict/data";
export { codegen, F, nn, nnl, onnx, optim, passes, tensorflow } from "./strict";
export * from "./strict/functions";
export type { FitCallback, History } from "./train";

/** `autograd.Function` is the base of differentiable functions whose gradient you write. */
export const autograd = {
  Function: DifferentiableFunction,
  detectAnomaly: /* @__PURE__ */ strict("detectAnomaly", detectAnomaly),
} as const;

joinNotebook();
