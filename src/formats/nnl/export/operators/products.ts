// Products with a constant matrix, and sums and extremes over some dimensions.

import { apply, eye, ones, ops, type Tensor } from "../../../../../autograd";
import { sizeOf } from "../../../../../kernels/base/shape";
import type { KernelAttrs, ReduceAttrs } from "../../../../../kernels/signatures";
import { checkImage, dense, layerOf, mixed, plain, planeOf, Refusal } from "../network";
import { checkConstant, checkSignal, indexTensor, inOrder, Signal, type NnlValue } from "../signal";
import type { Call, Translation, Translations } from "../translation";
import { product, sum } from "./arithmetic";

const MAX_REPEATED_WEIGHTS = 2 ** 24;

/** `[..., in]` times `weight`, which is `[in, out]`. */
function times(given: Signal, weight: Tensor, bias?: Tensor): Signal {
  const shape = given.shape.with(-1, weight.shape[1]);
  const rowCount = sizeOf(shape) / weight.shape[1];
  const rows = rowCount > 1 ? given.rowsAlong(shape.length - 1) : undefined;
  if (rows) return rows.withChannels(mixed(rows.layer, weight.indexSelect(0, rows.order), bias));
  const x = given.isPadded ? given.settled() : given;
  const isSmall =
    x.layer.shape.length === 1 && rowCount ** 2 * weight.numel() <= MAX_REPEATED_WEIGHTS;
  if (rowCount > 1 && !isSmall) {
    throw new Refusal("NNL multiplies by a matrix only along the channels, or a whole sample");
  }
  const blocks = eye(rowCount).reshape([rowCount, 1, rowCount, 1]).mul(weight.unsqueeze(1));
  // Each row of the weight goes to where its input is stored. That is how Flatten's order is met.
  const source = blocks.reshape([x.map.numel(), -1]);
  const attrs = { dim: 0, size: sizeOf(x.layer.shape) };
  const stored = apply(ops.indexSum, [source, x.map.flatten()], attrs);
  const layer = dense(x.layer, stored, bias?.repeat([rowCount]));
  return new Signal(layer, inOrder(shape));
}

const swapped = (x: Signal): Signal => x.moved((map) => map.transpose(-1, -2));

function matmul(operands: readonly NnlValue[], call: Call<KernelAttrs["matmul"]>): Signal {
  const [a, b, bias] = operands;
  const { transposeA, transposeB } = call.attrs;
  const [x, given] = a instanceof Signal ? [a, b] : [b, a];
  if (given instanceof Signal || sizeOf(given.shape.slice(0, -2)) > 1) {
    throw new Refusal("NNL multiplies only by one constant matrix");
  }
  // A constant on the left is one on the right of the transposed product.
  const isLeft = given === a;
  const [turnsInput, turnsWeight] = isLeft ? [!transposeB, !transposeA] : [transposeA, transposeB];
  const matrix = checkConstant(given).reshape(given.shape.slice(-2));
  const input = turnsInput ? swapped(checkSignal(x)) : checkSignal(x);
  const y = times(input, turnsWeight ? matrix.transpose(0, 1) : matrix);
  const result = (isLeft ? swapped(y) : y).moved((map) => map.reshape(call.shape));
  return bias ? sum(result, bias) : result;
}

/** Pools the rows of `x`, if each is one channel of all pixels, or of a line of them. */
function pooled(type: "MaxPool2D" | "AvgPool2D", x: Signal): Signal | undefined {
  const { layer, positions, shape } = x;
  const [height, width, channels] = planeOf(layer.shape);
  const kernels = [
    [height, width],
    [height, 1],
    [1, width],
  ];
  for (const kernel of kernels.filter((each) => sizeOf(each) === shape[1])) {
    const placeOf = (position: number): number => {
      const pixel = Math.floor(position / channels);
      const [row, column] = [
        Math.floor(pixel / width / kernel[0]),
        Math.floor((pixel % width) / kernel[1]),
      ];
      return ((row * width) / kernel[1] + column) * channels + (position % channels);
    };
    const places = Int32Array.from({ length: shape[0] }, (_, i) =>
      placeOf(positions[i * shape[1]]),
    );
    if (!positions.every((at, i) => placeOf(at) === places[Math.floor(i / shape[1])])) continue;
    const map = indexTensor(places);
    if (type === "MaxPool2D" && layer.shape.length === 2) {
      const settings = { kernel: [width], stride: null };
      return new Signal(layerOf({ type: "MaxPool1D", settings }, [layer]), map);
    }
    const image = checkImage(layer);
    if (type === "AvgPool2D" && shape[0] === channels) {
      return new Signal(plain("GlobalAvgPool2D", image), map);
    }
    return new Signal(layerOf({ type, settings: { kernel, stride: 1 } }, [image]), map);
  }
  return undefined;
}

/** `reduce` gets a value `[results, terms]`. */
function reduction(reduce: (rows: Signal, terms: number) => Signal): Translation<ReduceAttrs> {
  return ([operand], { attrs: { dims }, shape }) => {
    const x = checkSignal(operand).settled();
    const kept = [...x.shape.keys()].filter((dim) => !dims.includes(dim));
    const rows = x.moved((map) => map.permute([...kept, ...dims]).reshape([sizeOf(shape), -1]));
    const y = rows.shape[1] === 1 ? rows : reduce(rows, rows.shape[1]);
    return y.moved((map) => map.reshape(shape));
  };
}

function mean(rows: Signal, terms: number): Signal {
  return pooled("AvgPool2D", rows) ?? times(rows, ones([terms, 1]).div(terms));
}

function largest(rows: Signal): Signal {
  const y = pooled("MaxPool2D", rows);
  if (y) return y;
  throw new Refusal("NNL finds the largest value only among the pixels of each channel");
}

export const products: Translations = {
  linear([x, ...rest]) {
    const [weight, bias] = rest.map(checkConstant);
    return times(checkSignal(x), weight.transpose(0, 1), bias);
  },
  matmul,
  mean: reduction(mean),
  sum: reduction((rows, terms) => product(mean(rows, terms), terms)),
  amax: reduction(largest),
  amin: reduction((rows) => product(largest(product(rows, -1)), -1)),
};
