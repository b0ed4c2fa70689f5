// The public functions, wrapped so that they refuse extra arguments. Each has a call of its own that
// is marked as pure, since only then can a bundler drop those that a program does not use.

import { strict, strictOperator } from "../../autograd";
import * as engine from "../../autograd";
import * as profiler from "../../kernels/profiler";
import * as registry from "../../kernels/registry";
import * as plan from "../../passes/plan/compile";
import * as stream from "../../passes/stream/stream";
import * as tracer from "../../passes/trace/trace";
import * as data from "../data";
import * as formats from "../formats";
import * as train from "../train";

export const arange = /* @__PURE__ */ strictOperator("arange", engine.arange),
  bucketize = /* @__PURE__ */ strictOperator("bucketize", engine.bucketize),
  cat = /* @__PURE__ */ strictOperator("cat", engine.cat),
  enableGrad = /* @__PURE__ */ strict("enableGrad", engine.enableGrad),
  eye = /* @__PURE__ */ strictOperator("eye", engine.eye),
  full = /* @__PURE__ */ strictOperator("full", engine.full),
  fullLike = /* @__PURE__ */ strictOperator("fullLike", engine.fullLike),
  grad = /* @__PURE__ */ strict("grad", engine.grad),
  gradcheck = /* @__PURE__ */ strict("gradcheck", engine.gradcheck),
  linspace = /* @__PURE__ */ strictOperator("linspace", engine.linspace),
  manualSeed = /* @__PURE__ */ strict("manualSeed", engine.manualSeed),
  meshgrid = /* @__PURE__ */ strictOperator("meshgrid", engine.meshgrid),
  noGrad = /* @__PURE__ */ strict("noGrad", engine.noGrad),
  ones = /* @__PURE__ */ strictOperator("ones", engine.ones),
  onesLike = /* @__PURE__ */ strictOperator("onesLike", engine.onesLike),
  rand = /* @__PURE__ */ strictOperator("rand", engine.rand),
  randint = /* @__PURE__ */ strictOperator("randint", engine.randint),
  randLike = /* @__PURE__ */ strictOperator("randLike", engine.randLike),
  randn = /* @__PURE__ */ strictOperator("randn", engine.randn),
  randnLike = /* @__PURE__ */ strictOperator("randnLike", engine.randnLike),
  randperm = /* @__PURE__ */ strictOperator("randperm", engine.randperm),
  searchsorted = /* @__PURE__ */ strictOperator("searchsorted", engine.searchsorted),
  stack = /* @__PURE__ */ strictOperator("stack", engine.stack),
  tensor = /* @__PURE__ */ strictOperator("tensor", engine.tensor),
  where = /* @__PURE__ */ strictOperator("where", engine.where),
  zeros = /* @__PURE__ */ strictOperator("zeros", engine.zeros),
  zerosLike = /* @__PURE__ */ strictOperator("zerosLike", engine.zerosLike),
  profile = /* @__PURE__ */ strict("profile", profiler.profile),
  setBackend = /* @__PURE__ */ strict("setBackend", registry.setBackend),
  setNumThreads = /* @__PURE__ */ strict("setNumThreads", registry.setNumThreads),
  compile = /* @__PURE__ */ strict("compile", plan.compile),
  compileStream = /* @__PURE__ */ strict("compileStream", stream.compileStream),
  trace = /* @__PURE__ */ strict("trace", tracer.trace),
  loadMnist = /* @__PURE__ */ strict("loadMnist", data.loadMnist),
  randomSplit = /* @__PURE__ */ strict("randomSplit", data.randomSplit),
  loadDefinition = /* @__PURE__ */ strict("loadDefinition", formats.loadDefinition),
  loadMetadata = /* @__PURE__ */ strict("loadMetadata", formats.loadMetadata),
  loadNpy = /* @__PURE__ */ strict("loadNpy", formats.loadNpy),
  loadTensors = /* @__PURE__ */ strict("loadTensors", formats.loadTensors),
  saveNpy = /* @__PURE__ */ strict("saveNpy", formats.saveNpy),
  saveTensors = /* @__PURE__ */ strict("saveTensors", formats.saveTensors),
  evaluate = /* @__PURE__ */ strict("evaluate", train.evaluate),
  fit = /* @__PURE__ */ strict("fit", train.fit),
  loadCheckpoint = /* @__PURE__ */ strict("loadCheckpoint", train.loadCheckpoint),
  saveCheckpoint = /* @__PURE__ */ strict("saveCheckpoint", train.saveCheckpoint);
