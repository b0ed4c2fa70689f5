// The whole public surface of gradsmith.

import { DifferentiableFunction } from "../autograd";
import { joinNotebook } from "./notebook";
import { detectAnomaly } from "./strict";

export { einsum, isGradEnabled, Tensor, type FunctionContext } from "../autograd";
export type { Backend, Kernels, NdArray } from "../kernels/backend";
export type { DType } from "../kernels/base/dtype";
export type { Profile } from "../kernels/profiler";
export { getBackend, getNumThreads, ready } from "../kernels/registry";
export type { Shape } from "../kernels/base/shape";
export * as nn from "./strict/nn";
export * as F from "./strict/functional";
export type { StateDict } from "../layers/state-dict";
export * as optim from "./strict/optim";
export * as passes from "./strict/passes";
export type { Graph } from "../passes/graph/graph";
export type { Stream } from "../passes/stream/stream";
export * as codegen from "./strict/codegen";
export { DataLoader, Dataset, TensorDataset } from "./strict/data";
export * as nnl from "./strict/nnl";
export * as onnx from "./strict/onnx";
export * as tensorflow from "./strict/tensorflow";
export {
  arange,
  bucketize,
  cat,
  compile,
  compileStream,
  enableGrad,
  evaluate,
  eye,
  fit,
  full,
  fullLike,
  grad,
  gradcheck,
  linspace,
  loadCheckpoint,
  loadDefinition,
  loadMetadata,
  loadMnist,
  loadNpy,
  loadTensors,
  manualSeed,
  meshgrid,
  noGrad,
  ones,
  onesLike,
  profile,
  rand,
  randint,
  randLike,
  randn,
  randnLike,
  randomSplit,
  randperm,
  saveCheckpoint,
  saveNpy,
  saveTensors,
  searchsorted,
  setBackend,
  setNumThreads,
  stack,
  tensor,
  trace,
  where,
  zeros,
  zerosLike,
} from "./strict";
export type { FitCallback, History } from "./train";

/** `autograd.Function` is the base of differentiable functions whose gradient you write. */
export const autograd = { Function: DifferentiableFunction, detectAnomaly } as const;

joinNotebook();
