// Pooling over any number of dimensions. What the kernels lack is done one dimension at a time.

import {
  apply,
  applyAll,
  arange,
  badArgument,
  badShape,
  isRecording,
  ones,
  ops,
  tensor,
  zeros,
  type Tensor,
} from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { PoolAttrs } from "../../../../kernels/signatures";
import { chooseWindow } from "../../../../layers/functional/volumes";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { unary } from "./elementwise";
import { extentOf, readAutoPad, readSizes, readWindow, spatialSize } from "./window";

function readPool(node: NodeCall): PoolAttrs {
  const size = spatialSize(node.input(0));
  const kernelSize = readSizes(node, "kernel_shape", size.length, 1);
  const window = readWindow(node, size, kernelSize);
  const covers = (pad: number, dim: number): boolean =>
    pad < extentOf(kernelSize[dim], window.dilation[dim]);
  if (!window.padBefore.every(covers) || !window.padAfter.every(covers)) {
    throw badArgument("pads", "less than the size of the window", node.ints("pads"));
  }
  const ceilMode = node.flag("ceil_mode") && readAutoPad(node) === "NOTSET";
  // As in ONNX Runtime, an input that falls short of one window by less than a stride has one.
  const padAfter = window.padAfter.map((pad, dim) => {
    const extent = extentOf(kernelSize[dim], window.dilation[dim]);
    const lack = extent - (window.padBefore[dim] + size[dim] + pad);
    return !ceilMode && lack > 0 && lack < window.stride[dim] ? pad + lack : pad;
  });
  return { ...window, padAfter, kernelSize, ceilMode };
}

/** The window along one spatial dimension, for the images of {@link asColumns}. */
function columnWindow(attrs: PoolAttrs, dim: number): PoolAttrs {
  const window = chooseWindow(attrs, (list, neutral) => [list[dim], neutral]);
  return { ...window, kernelSize: [attrs.kernelSize[dim], 1] };
}

/** `x` as images of one channel, whose height is the spatial dimension `dim`. */
function asColumns(x: Tensor, dim: number): Tensor {
  return x.reshape([sizeOf(x.shape, 0, dim + 2), 1, x.shape[dim + 2], sizeOf(x.shape, dim + 3)]);
}

/** The flat index of each element. In column-major order, the first spatial dimension is fastest. */
function flatIndices({ shape }: Tensor, columnMajor: boolean): Tensor {
  const indices = arange(sizeOf(shape));
  if (!columnMajor) return indices.reshape(shape);
  const order = [0, 1, ...[...shape.keys()].slice(2).reverse()];
  return indices.reshape(order.map((dim) => shape[dim])).permute(order);
}

function maxPool(node: NodeCall): (Tensor | undefined)[] {
  const attrs = readPool(node);
  let y = node.input(0);
  if (y.ndim <= 4 && !node.wants(1)) return [apply(ops.maxPool, [y], attrs)];
  let indices = node.wants(1) ? flatIndices(y, node.flag("storage_order")) : undefined;
  // From the last dimension to the first, so that of equal elements the first one wins.
  for (let dim = y.ndim - 3; dim >= 0; dim--) {
    const [largest, at] = applyAll(ops.maxPool, [asColumns(y, dim)], columnWindow(attrs, dim));
    const shape = y.shape.with(dim + 2, largest.shape[2]);
    indices &&= asColumns(indices, dim).flatten(2).gather(2, at.flatten(2)).reshape(shape);
    y = largest.reshape(shape);
  }
  return [y, indices];
}

/** The sum of each window along one spatial dimension. */
function sumAlong(x: Tensor, attrs: PoolAttrs, dim: number): Tensor {
  const [columns, window] = [asColumns(x, dim), columnWindow(attrs, dim)];
  const [{ shape }] = [ops.maxPool.infer([columns], window, "pool")].flat();
  const [[stride], [taps], [dilation]] = [window.stride, window.kernelSize, window.dilation];
  const end = (shape[2] - 1) * stride + extentOf(taps, dilation) - window.padBefore[0];
  const sums = apply(ops.conv, [columns, ones([1, 1, taps, 1], { dtype: x.dtype })], {
    stride: window.stride,
    dilation: window.dilation,
    padBefore: window.padBefore,
    padAfter: [Math.max(end - columns.shape[2], 0), 0],
    groups: 1,
  });
  return sums.reshape(x.shape.with(dim + 2, shape[2]));
}

function averagePool(node: NodeCall): Tensor {
  const attrs = readPool(node);
  const countIncludePad = node.flag("count_include_pad");
  const x = node.input(0);
  if (x.ndim <= 4 && attrs.dilation.every((step) => step === 1)) {
    return apply(ops.avgPool, [x], { ...attrs, countIncludePad });
  }
  return attrs.kernelSize.reduce((y, taps, dim) => {
    const sums = sumAlong(y, attrs, dim);
    const [before, dilation] = [attrs.padBefore[dim], attrs.dilation[dim]];
    const low = countIncludePad ? -before : 0;
    const high = x.shape[dim + 2] + (countIncludePad ? attrs.padAfter[dim] : 0);
    const counts = Array.from({ length: sums.shape[dim + 2] }, (_, i) => {
      const tapsBelow = (limit: number): number =>
        Math.min(Math.max(Math.ceil((limit + before - i * attrs.stride[dim]) / dilation), 0), taps);
      return tapsBelow(high) - tapsBelow(low);
    });
    const shape = [counts.length, ...x.shape.slice(dim + 3).map(() => 1)];
    return sums.div(tensor(counts, { shape, dtype: x.dtype }));
  }, x);
}

const readPower = (node: NodeCall): number =>
  node.version < 2 ? node.float("p", 2) : node.int("p", 2);

function lpPool(node: NodeCall): Tensor {
  const [attrs, p] = [readPool(node), readPower(node)];
  const powers = node.input(0).abs().pow(p);
  return attrs.kernelSize.reduce((y, _, dim) => sumAlong(y, attrs, dim), powers).pow(1 / p);
}

function maxUnpool(node: NodeCall): Tensor {
  const [x, indices] = [node.input(0), node.input(1)];
  if (x.numel() !== indices.numel()) throw badShape("it", "an index for each value", x, indices);
  const kernelSize = readSizes(node, "kernel_shape", spatialSize(x).length, 1);
  const { stride, padBefore, padAfter } = readWindow(node, spatialSize(x), kernelSize);
  const size = spatialSize(x).map(
    (count, dim) => (count - 1) * stride[dim] + kernelSize[dim] - padBefore[dim] - padAfter[dim],
  );
  const shape = node.numbers(2, [...x.shape.slice(0, 2), ...size]);
  const flat = zeros(shape, { dtype: x.dtype }).flatten();
  return flat.scatter(0, indices.flatten(), x.flatten()).reshape(shape);
}

function globalPool(reduce: (x: Tensor, dims: number[], node: NodeCall) => Tensor): Operator {
  return unary(1, (x, node) => {
    const dims = spatialSize(x).map((_, dim) => dim + 2);
    return reduce(x, dims, node);
  });
}

export const poolOperators: OperatorTable = {
  MaxPool: { since: 1, run: maxPool },
  AveragePool: { since: 1, run: averagePool },
  LpPool: { since: 1, run: lpPool },
  MaxUnpool: { since: 9, run: maxUnpool },
  GlobalAveragePool: globalPool((x, dims) => x.mean(dims, { keepDim: true })),
  // Unlike amax, max gives the whole gradient to one of several equal elements, as pooling does.
  GlobalMaxPool: globalPool((x, dims) => {
    if (!isRecording([x])) return x.amax(dims, { keepDim: true });
    const { values } = x.flatten(2).max(2);
    return values.reshape([...values.shape, ...dims.map(() => 1)]);
  }),
  GlobalLpPool: globalPool((x, dim, node) => x.norm(readPower(node), { dim, keepDim: true })),
};
