// Normalisation.

import {
  acrossSamples,
  applyAll,
  badArgument,
  badShape,
  checkDim,
  ops,
  type Tensor,
} from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import * as F from "../../../../layers/functional";
import { localResponseNorm } from "../../../../layers/functional/local-response";
import { normaliseBatch } from "../../../../layers/functional/norm";
import { Buffer } from "../../../../layers/parameter";
import type { NodeCall, OperatorTable } from "../operator";

const epsilonOf = (node: NodeCall): number => node.float("epsilon", 1e-5);

/**
 * A graph that reads the statistics is a training graph, and gets them as the standard says.
 * Otherwise the node follows the module's mode, and moves its buffers as PyTorch does.
 */
function batchNorm(node: NodeCall): Tensor[] {
  const given = node.input(0);
  const perElement = node.version < 9 && !node.flag("spatial", true);
  const x = given.ndim === 1 ? given.unsqueeze(1) : perElement ? given.flatten(1) : given;
  const [weight, bias, mean, variance] = [1, 2, 3, 4].map((index) => {
    const vector = node.input(index).to(x.dtype);
    return perElement ? vector.flatten() : vector;
  });
  const [eps, kept] = [epsilonOf(node), node.float("momentum", 0.9)];
  if (node.outputCount > 1) {
    const [y, ...ofBatch] = applyAll(ops.batchNormTrain, [x, weight, bias], { eps });
    const running = [mean, variance].map((old, i) => ofBatch[i].lerp(old, kept));
    return [y.reshape(given.shape), ...running, ...ofBatch];
  }
  const { training } = node;
  const hasStatistics = !training || [3, 4].every((index) => node.input(index) instanceof Buffer);
  const state = {
    runningMean: hasStatistics ? mean : null,
    runningVar: hasStatistics ? variance : null,
    momentum: 1 - kept,
    weight,
    bias,
    eps,
    training,
  };
  const normalise = (all: Tensor): Tensor => normaliseBatch("it", all, state);
  const y = training ? acrossSamples(x, normalise) : normalise(x);
  return [x === given ? y : y.reshape(given.shape)];
}

/** The dimensions from `axis` on. */
function rowDims(node: NodeCall): number[] {
  const { ndim, shape } = node.input(0);
  return [...shape.keys()].slice(checkDim("axis", node.int("axis", -1), ndim));
}

function layerNorm(node: NodeCall): Tensor[] {
  const [x, weight, bias] = [node.input(0), node.input(1), node.optional(2)];
  const [dims, eps] = [rowDims(node), epsilonOf(node)];
  const row = x.shape.slice(dims[0]);
  const fits = sameShape(weight.shape, row) && sameShape((bias ?? weight).shape, row);
  let y = F.layerNorm(x, row, fits ? { weight, bias, eps } : { eps });
  if (!fits) y = bias ? y.mul(weight).add(bias) : y.mul(weight);
  if (!node.wants(1) && !node.wants(2)) return [y];
  const variance = x.var(dims, { correction: 0, keepDim: true });
  const statistics = [x.mean(dims, { keepDim: true }), variance.add(eps).rsqrt()];
  return [y, ...statistics.map((each) => each.to("float32"))];
}

function rmsNorm(node: NodeCall): Tensor {
  const [x, weight, eps] = [node.input(0), node.input(1), epsilonOf(node)];
  const row = x.shape.slice(rowDims(node)[0]);
  if (sameShape(weight.shape, row) && weight.dtype === x.dtype) {
    return F.rmsNorm(x, row, { weight, eps });
  }
  return F.rmsNorm(x, row, { eps }).to(weight.dtype).mul(weight);
}

function groupNorm(node: NodeCall, groups: number): Tensor {
  const x = node.input(0);
  // Before opset 21, the weight and the bias have a value for each group.
  const [weight, bias] = [node.input(1), node.input(2)].map((vector) =>
    node.version < 21 && vector.numel() === groups && groups !== x.size(1)
      ? vector.repeatInterleave(x.size(1) / groups)
      : vector,
  );
  return F.groupNorm(x, groups, { weight, bias, eps: epsilonOf(node) });
}

function lrn(node: NodeCall): Tensor {
  const [x, size] = [node.input(0), node.int("size")];
  if (size < 1 || size >= 2 ** 31) throw badArgument("size", "a number of channels", size);
  if (x.ndim < 3) throw badShape("it", "a shape [batch, channels, ...size]", x);
  const [alpha, beta] = [node.float("alpha", 1e-4), node.float("beta", 0.75)];
  return localResponseNorm(x, { size, alpha, beta, bias: node.float("bias", 1) });
}

export const normOperators: OperatorTable = {
  BatchNormalization: { since: 1, run: batchNorm },
  LayerNormalization: { since: 1, run: layerNorm },
  RMSNormalization: { since: 23, run: rmsNorm },
  GroupNormalization: { since: 18, run: (node) => groupNorm(node, node.int("num_groups")) },
  InstanceNormalization: {
    since: 1,
    run(node) {
      const x = node.input(0);
      if (x.ndim < 2) throw badShape("it", "a shape [batch, channels, ...size]", x);
      return groupNorm(node, x.shape[1]);
    },
  },
  LRN: { since: 1, run: lrn },
  LpNormalization: {
    since: 1,
    run(node) {
      const x = node.input(0);
      const norm = x.norm(node.int("p", 2), { dim: node.int("axis", -1), keepDim: true });
      return x.div(norm.maskedFill(norm.eq(0), 1));
    },
  },
  MeanVarianceNormalization: {
    since: 9,
    run(node) {
      const [x, dims] = [node.input(0), node.ints("axes", [0, 2, 3])];
      const deviation = x.std(dims, { correction: 0, keepDim: true });
      return ops.centred(x, dims).div(deviation.add(node.float("epsilon", 1e-9)));
    },
  },
};
