// The whole public surface of gradsmith.

import { detectAnomaly, DifferentiableFunction } from "../autograd";
import { joinNotebook } from "./notebook";

export {
  arange,
  bucketize,
  cat,
  einsum,
  enableGrad,
  eye,
  full,
  fullLike,
  grad,
  gradcheck,
  isGradEnabled,
  linspace,
  manualSeed,
  meshgrid,
  noGrad,
  ones,
  onesLike,
  rand,
  randint,
  randLike,
  randn,
  randnLike,
  randperm,
  searchsorted,
  stack,
  Tensor,
  tensor,
  where,
  zeros,
  zerosLike,
  type FunctionContext,
} from "../autograd";
export type { Backend, Kernels, NdArray } from "../kernels/backend";
export type { DType } from "../kernels/dtype";
export { profile, type Profile } from "../kernels/profiler";
export { getBackend, getNumThreads, ready, setBackend, setNumThreads } from "../kernels/registry";
export type { Shape } from "../kernels/shape";
export * as nn from "../layers";
export * as F from "../layers/functional";
export type { StateDict } from "../layers/state-dict";
export * as optim from "../optim";
export * as passes from "../passes";
export type { Graph } from "../passes/graph/graph";
export { compile } from "../passes/plan/compile";
export { compileStream, type Stream } from "../passes/stream/stream";
export { trace } from "../passes/trace";
export * as codegen from "./codegen";
export { DataLoader, Dataset, loadMnist, randomSplit, TensorDataset } from "./data";
export { loadDefinition, loadNpy, loadTensors, saveNpy, saveTensors } from "./formats";
export * as nnl from "./formats/nnl";
export * as onnx from "./formats/onnx";
export * as tensorflow from "./formats/tensorflow";
export { evaluate, fit, loadCheckpoint, saveCheckpoint } from "./train";
export type { FitCallback, History } from "./train";

/** `autograd.Function` is the base of differentiable functions whose gradient you write. */
export const autograd = { Function: DifferentiableFunction, detectAnomaly } as const;

joinNotebook();
