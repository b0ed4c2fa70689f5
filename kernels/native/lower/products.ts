// Matrix products, convolution and pooling as commands.

import { isFloat } from "../../base/dtype";
import { broadcastStrides, collapse, sameShape, sizeOf, type Spec } from "../../base/shape";
import type { Arguments } from "../../commands";
import { MAX_POOLED_PLANE } from "../../commands/products";
import { averageSpans, windowAxes } from "../../geometry/window";
import type { AvgPoolAttrs, ConvAttrs, Epilogue } from "../../signatures";
import {
  command,
  floatCommand,
  MAX_RANK,
  type Lowered,
  type Lowering,
  type Lowerings,
} from "./command";

/** The bias and the residual are the last inputs, where they are there. */
function epilogue(
  inputs: readonly Spec[],
  { bias, residual, activation }: Epilogue,
): Pick<Arguments<"conv">, keyof Epilogue> {
  return {
    bias: bias ? inputs.at(residual ? -2 : -1) : undefined,
    residual: residual ? inputs.at(-1) : undefined,
    activation,
  };
}

type ConvShape = Omit<Arguments<"convGradInput">, "dy" | "weight" | "dx">;

function convShape(x: Spec, weight: Spec, y: Spec, attrs: ConvAttrs): ConvShape {
  const [filters, inChannels, ...taps] = weight.shape;
  const [down, across] = windowAxes(x.shape, y.shape, taps, attrs);
  // Lanes run along a row, so a single column is better taken as one. Its bytes are the same.
  const isColumn = across.input * across.output * across.taps === 1;
  const [rows, columns] = isColumn ? [across, down] : [down, across];
  const { groups } = attrs;
  return { batch: x.shape[0], groups, inChannels, outChannels: filters / groups, rows, columns };
}

function lowerAvgPool(gradient: boolean): Lowering<AvgPoolAttrs> {
  return ([from], [to], attrs) => {
    const [{ shape }, pooled] = gradient ? [to, from] : [from, to];
    const [rows, columns] = averageSpans(shape, pooled.shape, attrs);
    const [planes, height, width] = [
      sizeOf(shape, 0, 2),
      sizeOf(shape, 2, shape.length - 1),
      shape[shape.length - 1],
    ];
    // prettier-ignore
    return floatCommand("avgPool", to, {
      gradient, planes, height, width, outHeight: rows.length, outWidth: columns.length,
      rows, columns, from, to,
    });
  };
}

function linear(m: number, inputs: readonly Spec[], c: Spec, attrs: Epilogue): Lowered {
  const [a, b] = inputs;
  const [n, k] = [b.shape[0], sizeOf(b.shape, 1)];
  const { bias, residual, activation } = epilogue(inputs, attrs);
  // prettier-ignore
  return floatCommand("matmul", c, {
    m, n, k, batch: [], c, bias, residual, activation,
    a, aStrides: [], aRow: k, aColumn: 1,
    b, bStrides: [], bRow: 1, bColumn: k,
  });
}

const rowsOf = ({ shape }: Spec): number => sizeOf(shape, 0, shape.length - 1);

export const productLowerings = {
  matmul(inputs, [c], attrs) {
    const [a, b] = inputs;
    const [m, n] = c.shape.slice(-2);
    const k = a.shape[a.shape.length - (attrs.transposeA ? 2 : 1)];
    const batch = c.shape.slice(0, -2);
    const batchStrides = ({ shape }: Spec): number[] =>
      broadcastStrides(shape.slice(0, -2), batch).map(
        (stride) => stride * sizeOf(shape, shape.length - 2),
      );
    const { shape, strides } =
      batch.length > 0
        ? collapse(batch, [a, b].map(batchStrides))
        : { shape: [], strides: [[], []] };
    if (shape.length > MAX_RANK) return undefined;
    const { bias, residual, activation } = epilogue(inputs, attrs);
    const [aRow, aColumn] = attrs.transposeA ? [1, m] : [k, 1];
    const [bRow, bColumn] = attrs.transposeB ? [1, k] : [n, 1];
    // prettier-ignore
    return floatCommand("matmul", c, {
      m, n, k, batch: shape, c, bias, residual, activation,
      a, aStrides: strides[0], aRow, aColumn,
      b, bStrides: strides[1], bRow, bColumn,
    });
  },
  linear: (inputs, [y], attrs) => linear(rowsOf(inputs[0]), inputs, y, attrs),
  packedLinear(inputs, [y], attrs) {
    const [x, weight] = inputs;
    const [m, n, [, k, width]] = [rowsOf(x), attrs.features, weight.shape];
    return floatCommand("packedLinear", y, {
      m,
      n,
      k,
      width,
      x,
      weight,
      y,
      ...epilogue(inputs, attrs),
    });
  },
  packWeight(weights, [panels], { transposed }) {
    if (!isFloat(panels.dtype)) return undefined;
    const [count, k, width] = panels.shape;
    let end = 0;
    return weights.flatMap((weight) => {
      const n = weight.shape[transposed ? 1 : 0];
      const place = { count, first: end / width };
      end += n;
      return command("packWeight", panels.dtype, {
        n,
        k,
        width,
        ...place,
        transposed,
        weight,
        panels,
      });
    });
  },
  conv(inputs, [y], attrs) {
    const [x, weight] = inputs;
    // One window over the whole input leaves no pixels for the lanes, but is a linear layer.
    const isWhole =
      attrs.groups === 1 &&
      sizeOf(y.shape, 2) === 1 &&
      sameShape(x.shape.slice(1), weight.shape.slice(1)) &&
      attrs.padBefore.every(
        (pad, dim) => pad === 0 && (attrs.dilation[dim] === 1 || x.shape[dim + 2] === 1),
      );
    if (isWhole) return linear(x.shape[0], inputs, y, attrs);
    const shape = convShape(x, weight, y, attrs);
    return floatCommand("conv", y, { x, weight, y, ...shape, ...epilogue(inputs, attrs) });
  },
  int8Linear(inputs, [y], attrs) {
    const [x, weight, weightScales, scale, zero] = inputs;
    const [n, k] = weight.shape;
    const operands = { x, weight, weightScales, scale, zero, y, ...epilogue(inputs, attrs) };
    return floatCommand("int8Linear", y, { m: rowsOf(x), n, k, ...operands });
  },
  int8Conv(inputs, [y], attrs) {
    const [x, weight, weightScales, scale, zero] = inputs;
    const operands = { x, weight, weightScales, scale, zero, y, ...epilogue(inputs, attrs) };
    return floatCommand("int8Conv", y, { ...convShape(x, weight, y, attrs), ...operands });
  },
  convGradInput: ([dy, weight], [dx], attrs) =>
    floatCommand("convGradInput", dx, { dy, weight, dx, ...convShape(dx, weight, dy, attrs) }),
  convGradWeight: ([dy, x], [dweight], attrs) =>
    floatCommand("convGradWeight", x, { dy, x, dweight, ...convShape(x, dweight, dy, attrs) }),
  maxPool([input], [output, index], attrs) {
    if (sizeOf(input.shape, 2) > MAX_POOLED_PLANE) return undefined;
    const [rows, columns] = windowAxes(input.shape, output.shape, attrs.kernelSize, attrs);
    const planes = sizeOf(input.shape, 0, 2);
    const indices = attrs.skipsIndices ? undefined : index;
    return floatCommand("maxPool", output, { planes, rows, columns, input, output, indices });
  },
  avgPool: lowerAvgPool(false),
  avgPoolGrad: lowerAvgPool(true),
} satisfies Partial<Lowerings>;
