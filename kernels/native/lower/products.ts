// Matrix products, convolution and pooling as commands.

import { averageSpans, windowAxes, type Axis } from "../../geometry/window";
import { broadcastStrides, collapse, sameShape, sizeOf, type Spec } from "../../base/shape";
import type { AvgPoolAttrs, ConvAttrs, Epilogue } from "../../signatures";
import {
  flag,
  floatCommand,
  functionCode,
  MAX_RANK,
  type Command,
  type Lowerings,
} from "./command";

/** The addon finds maxima in lanes of floats, which count exactly up to here. */
const MAX_POOLED_PLANE = 2 ** 24;

function epilogueNumbers({ bias, residual, activation }: Epilogue): number[] {
  return [flag(bias), flag(residual), functionCode(activation)];
}

function axisNumbers(axes: readonly Axis[]): number[] {
  return axes.flatMap(({ input, output, taps, stride, dilation, pad }) => [
    input,
    output,
    taps,
    stride,
    dilation,
    pad,
  ]);
}

function convNumbers(x: Spec, weight: Spec, y: Spec, attrs: ConvAttrs): number[] {
  const [outChannels, inChannels, ...taps] = weight.shape;
  const [rows, columns] = windowAxes(x.shape, y.shape, taps, attrs);
  // Lanes run along a row, so a single column is better taken as one. Its bytes are the same.
  const isColumn = columns.input * columns.output * columns.taps === 1;
  const axes = axisNumbers(isColumn ? [columns, rows] : [rows, columns]);
  return [x.shape[0], attrs.groups, inChannels, outChannels / attrs.groups, ...axes];
}

function avgPoolCommand(
  gradient: boolean,
  x: Spec,
  y: Spec,
  attrs: AvgPoolAttrs,
): Command | undefined {
  const [rows, columns] = averageSpans(x.shape, y.shape, attrs);
  const height = x.shape.length === 3 ? 1 : x.shape[2];
  const sizes = [
    sizeOf(x.shape, 0, 2),
    height,
    x.shape[x.shape.length - 1],
    rows.length,
    columns.length,
  ];
  const numbers = [flag(gradient), ...sizes];
  for (const { start, end, divisor } of rows.concat(columns)) numbers.push(start, end, divisor);
  return floatCommand("avgPool", y, numbers);
}

function linearCommand(
  rows: number,
  weight: Spec,
  y: Spec,
  epilogue: Epilogue,
): Command | undefined {
  const sizes = [rows, weight.shape[0], sizeOf(weight.shape, 1)];
  return floatCommand("matmul", y, [
    ...sizes,
    0,
    flag(false),
    flag(true),
    ...epilogueNumbers(epilogue),
  ]);
}

export const productLowerings = {
  matmul([a, b], [y], attrs) {
    const [m, n] = y.shape.slice(-2);
    const k = a.shape[a.shape.length - (attrs.transposeA ? 2 : 1)];
    const batch = y.shape.slice(0, -2);
    const batchStrides = ({ shape }: Spec): number[] =>
      broadcastStrides(shape.slice(0, -2), batch).map(
        (stride) => stride * sizeOf(shape, shape.length - 2),
      );
    const { shape, strides } =
      batch.length > 0
        ? collapse(batch, [a, b].map(batchStrides))
        : { shape: [], strides: [[], []] };
    if (shape.length > MAX_RANK) return undefined;
    const factors = [flag(attrs.transposeA), ...strides[0], flag(attrs.transposeB), ...strides[1]];
    return floatCommand("matmul", y, [
      m,
      n,
      k,
      shape.length,
      ...shape,
      ...factors,
      ...epilogueNumbers(attrs),
    ]);
  },
  linear: ([x, weight], [y], attrs) =>
    linearCommand(sizeOf(x.shape, 0, x.shape.length - 1), weight, y, attrs),
  packedLinear([x, panels], [y], attrs) {
    const sizes = [
      sizeOf(x.shape, 0, x.shape.length - 1),
      attrs.features,
      ...panels.shape.slice(1),
    ];
    return floatCommand("packedLinear", y, [...sizes, ...epilogueNumbers(attrs)]);
  },
  conv([x, weight], [y], attrs) {
    // One window over the whole input leaves no pixels for the lanes, but is a linear layer.
    const isWhole =
      attrs.groups === 1 &&
      sizeOf(y.shape, 2) === 1 &&
      sameShape(x.shape.slice(1), weight.shape.slice(1)) &&
      attrs.padBefore.every(
        (pad, dim) => pad === 0 && (attrs.dilation[dim] === 1 || x.shape[dim + 2] === 1),
      );
    if (isWhole) return linearCommand(x.shape[0], weight, y, attrs);
    return floatCommand("conv", y, [
      ...convNumbers(x, weight, y, attrs),
      ...epilogueNumbers(attrs),
    ]);
  },
  int8Linear: ([x, weight], [y], attrs) =>
    floatCommand("int8Linear", y, [
      sizeOf(x.shape, 0, x.shape.length - 1),
      ...weight.shape,
      ...epilogueNumbers(attrs),
    ]),
  int8Conv: ([x, weight], [y], attrs) =>
    floatCommand("int8Conv", y, [...convNumbers(x, weight, y, attrs), ...epilogueNumbers(attrs)]),
  convGradInput: ([dy, weight], [dx], attrs) =>
    floatCommand("convGradInput", dx, convNumbers(dx, weight, dy, attrs)),
  convGradWeight: ([dy, x], [dweight], attrs) =>
    floatCommand("convGradWeight", dweight, convNumbers(x, dweight, dy, attrs)),
  maxPool([x], [y], attrs) {
    if (sizeOf(x.shape, 2) > MAX_POOLED_PLANE) return undefined;
    const axes = axisNumbers(windowAxes(x.shape, y.shape, attrs.kernelSize, attrs));
    return floatCommand("maxPool", y, [sizeOf(x.shape, 0, 2), ...axes]);
  },
  avgPool: ([x], [y], attrs) => avgPoolCommand(false, x, y, attrs),
  avgPoolGrad: ([dy], [dx], attrs) => avgPoolCommand(true, dx, dy, attrs),
} satisfies Partial<Lowerings>;
