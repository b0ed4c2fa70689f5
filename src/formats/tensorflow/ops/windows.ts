// Convolution, pooling, normalisation and resizing, and the converter's fused operations.
// Each moves the channels first and back again. The passes cancel those moves between neighbours.

import {
  acrossSamples,
  apply,
  badArgument,
  badShape,
  ops,
  tensor,
  type Tensor,
} from "../../../../autograd";
import type { Shape } from "../../../../kernels/base/shape";
import type { Window } from "../../../../kernels/signatures";
import * as F from "../../../../layers/functional";
import { localResponseNorm } from "../../../../layers/functional/local-response";
import { normaliseBatch } from "../../../../layers/functional/norm";
import { convolveAny, spreadAny } from "../../../../layers/functional/volumes";
import type { NodeCall, NodeSettings } from "../../onnx/operator";
import { extentOf, halve, readSizes } from "../../onnx/ops/window";
import { prelu, product } from "./math";
import { standard, type Operation, type Operations } from "./shared";

const isChannelsFirst = (node: NodeSettings): boolean =>
  node.string("data_format", "NHWC").startsWith("NC");

function channelsFirst(node: NodeSettings, x: Tensor, compute: (moved: Tensor) => Tensor): Tensor {
  if (x.ndim < 4) throw badShape("it", "a batch of images or volumes", x);
  return isChannelsFirst(node) ? compute(x) : compute(x.movedim(-1, 1)).movedim(1, -1);
}

/** The entries for the spatial dimensions, of a list that has one for each dimension. */
function spatial<Item>(node: NodeSettings, list: readonly Item[]): Item[] {
  return isChannelsFirst(node) ? list.slice(2) : list.slice(1, -1);
}

function readSpatial(node: NodeSettings, name: string, dims: number, fallback?: number): number[] {
  const all = readSizes(node, name, dims + 2, 1, fallback);
  if (all[0] === 1 && all.at(isChannelsFirst(node) ? 1 : -1) === 1) return spatial(node, all);
  throw badArgument(name, "1 for the batch and the channels", all);
}

function readWindow(node: NodeSettings, size: Shape, taps: Shape): Window {
  const [stride, dilation] = ["strides", "dilations"].map((name) =>
    readSpatial(node, name, size.length, 1),
  );
  const padding = node.choice("padding", ["VALID", "SAME", "EXPLICIT"]);
  if (padding === "EXPLICIT") {
    const amounts = readSizes(node, "explicit_paddings", 2 * size.length + 4, 0);
    const [padBefore, padAfter] = [0, 1].map((side) =>
      spatial(
        node,
        amounts.filter((_, i) => i % 2 === side),
      ),
    );
    return { stride, dilation, padBefore, padAfter };
  }
  const totals = size.map((length, dim) => {
    const end =
      (Math.ceil(length / stride[dim]) - 1) * stride[dim] + extentOf(taps[dim], dilation[dim]);
    return padding === "SAME" ? Math.max(end - length, 0) : 0;
  });
  return { stride, dilation, ...halve(totals, true) };
}

/** `[...taps, in, out]` as `[out, in, ...taps]`. */
const weightOf = (filter: Tensor): Tensor =>
  filter.permute([filter.ndim - 1, filter.ndim - 2, ...filter.shape.slice(2).keys()]);

function convolve(node: NodeCall, isDepthwise: boolean, bias?: Tensor): Tensor {
  const given = node.input(1);
  if (given.ndim !== node.input(0).ndim)
    throw badShape("it", "an input and a filter of one rank", node.input(0), given);
  const weight = weightOf(isDepthwise ? given.flatten(-2).unsqueeze(-2) : given);
  return channelsFirst(node, node.input(0), (x) => {
    const groups = x.size(1) / weight.size(1);
    if (!Number.isInteger(groups))
      throw badShape("it", "channels that fit the filter", node.input(0), given);
    const window = readWindow(node, x.shape.slice(2), weight.shape.slice(2));
    const attrs = { ...window, groups, bias: Boolean(bias) };
    return convolveAny(x, bias ? [weight, bias] : [weight], attrs);
  });
}

function convolveTransposed(node: NodeCall): Tensor {
  const [sizes, weight] = [node.numbers(0), weightOf(node.input(1))];
  const size = spatial(node, sizes);
  return channelsFirst(node, node.input(2), (x) => {
    const channels = sizes[isChannelsFirst(node) ? 1 : sizes.length - 1];
    const attrs = {
      ...readWindow(node, size, weight.shape.slice(2)),
      groups: channels / weight.size(1),
    };
    return spreadAny(x, weight, attrs, [x.size(0), channels, ...size]);
  });
}

const fusedActivations: Readonly<Record<string, (y: Tensor, node: NodeCall) => Tensor>> = {
  Relu: F.relu,
  Relu6: F.relu6,
  Elu: (y) => F.elu(y),
  Sigmoid: F.sigmoid,
  Tanh: F.tanh,
  Prelu: (y, node) => prelu(y, node.input(3)),
  LeakyRelu: (y, node) => F.leakyRelu(y, { negativeSlope: node.float("leakyrelu_alpha", 0.2) }),
  GeluExact: (y) => F.gelu(y),
  GeluApproximate: (y) => F.gelu(y, { approximate: "tanh" }),
};

/** An operation, then perhaps a bias, then perhaps an activation. */
function fused(compute: (node: NodeCall, bias: Tensor | undefined) => Tensor): Operation {
  const activationsOf = (node: NodeSettings): readonly string[] =>
    node
      .strings("fused_ops", [])
      .filter((name, i) => i > 0 || (name !== "BiasAdd" && name !== "NoOp"));
  return {
    unsupported: (node) =>
      activationsOf(node).find((name) => !Object.hasOwn(fusedActivations, name)),
    run(node) {
      const y = compute(
        node,
        node.strings("fused_ops", [])[0] === "BiasAdd" ? node.input(2) : undefined,
      );
      return activationsOf(node).reduce((sofar, name) => fusedActivations[name](sofar, node), y);
    },
  };
}

function pool(isMax: boolean): Operation {
  return (node) =>
    channelsFirst(node, node.input(0), (x) => {
      const kernelSize = readSpatial(node, "ksize", x.ndim - 2);
      const { stride, padBefore, padAfter } = readWindow(node, x.shape.slice(2), kernelSize);
      const settings = {
        kernel_shape: kernelSize,
        strides: stride,
        pads: [...padBefore, ...padAfter],
      };
      return standard(isMax ? "MaxPool" : "AveragePool", [x], settings);
    });
}

/** With `is_training` it has no statistics, which is how Keras 2 writes LayerNorm. Otherwise it follows the module's mode. */
function batchNorm(node: NodeCall): Tensor {
  const [weight, bias, eps] = [node.input(1), node.input(2), node.float("epsilon", 1e-4)];
  return channelsFirst(node, node.input(0), (x) => {
    if (node.flag("is_training", true))
      return apply(ops.batchNormTrain, [x, weight, bias], { eps });
    const { training } = node;
    const state = {
      runningMean: node.input(3),
      runningVar: node.input(4),
      momentum: 0.01,
      weight,
      bias,
      eps,
      training,
    };
    const normalise = (all: Tensor): Tensor => normaliseBatch("it", all, state);
    return training ? acrossSamples(x, normalise) : normalise(x);
  });
}

function lrn(node: NodeCall): Tensor {
  const size = 2 * node.int("depth_radius", 5) + 1;
  const settings = {
    size,
    alpha: size * node.float("alpha", 1),
    beta: node.float("beta", 0.5),
    bias: node.float("bias", 1),
  };
  return channelsFirst(node, node.input(0), (x) => localResponseNorm(x, settings));
}

function resize(mode: "linear" | "nearest"): Operation {
  return (node) => {
    const halfPixel = mode === "linear" ? "half_pixel" : "tf_half_pixel_for_nn";
    const aligned = node.flag("align_corners");
    const settings = {
      mode,
      axes: [2, 3],
      coordinate_transformation_mode: aligned
        ? "align_corners"
        : node.flag("half_pixel_centers")
          ? halfPixel
          : "asymmetric",
      nearest_mode: aligned ? "round_prefer_ceil" : "floor",
    };
    const x = mode === "linear" ? node.input(0).to("float32") : node.input(0);
    const sizes = tensor(node.numbers(1), { dtype: "int64" });
    return channelsFirst(node, x, (moved) =>
      standard("Resize", [moved, undefined, undefined, sizes], settings),
    );
  };
}

const blocks =
  (type: string): Operation =>
  (node) =>
    channelsFirst(node, node.input(0), (x) =>
      standard(type, [x], { blocksize: node.int("block_size") }),
    );

export const windowOperations: Operations = {
  "Conv2D Conv3D": (node) => convolve(node, false),
  DepthwiseConv2dNative: (node) => convolve(node, true),
  "Conv2DBackpropInput Conv3DBackpropInputV2": convolveTransposed,
  _FusedConv2D: fused((node, bias) => convolve(node, false, bias)),
  "FusedDepthwiseConv2dNative _FusedDepthwiseConv2dNative": fused((node, bias) =>
    convolve(node, true, bias),
  ),
  _FusedMatMul: fused((node, bias) => {
    const y = product(node, ["transpose_a", "transpose_b"]);
    return bias ? y.add(bias) : y;
  }),
  "BiasAdd BiasAddV1"(node) {
    const [x, bias] = node.inputs;
    return x.add(isChannelsFirst(node) ? ops.perChannel(bias, x) : bias);
  },
  "MaxPool MaxPool3D": pool(true),
  "AvgPool AvgPool3D": pool(false),
  "FusedBatchNorm FusedBatchNormV2 FusedBatchNormV3": batchNorm,
  LRN: lrn,
  ResizeBilinear: resize("linear"),
  ResizeNearestNeighbor: resize("nearest"),
  DepthToSpace: blocks("DepthToSpace"),
  SpaceToDepth: blocks("SpaceToDepth"),
};
