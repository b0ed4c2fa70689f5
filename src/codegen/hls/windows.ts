// Pools, reductions and softmax.

import { applyAll, ops, type Tensor } from "../../../autograd";
import { averageSpans, windowAxes } from "../../../kernels/geometry/window";
import { sizeOf, stridesOf, type Shape } from "../../../kernels/base/shape";
import type { AvgPoolAttrs, PoolAttrs } from "../../../kernels/signatures";
import { boundsOf, holding, type Bounds, type Precision } from "./precision";
import {
  addStep,
  boundsIn,
  cppType,
  doubles,
  EXACT_BITS,
  exactType,
  shortened,
  valuesIn,
  type Layer,
  type Signal,
} from "./design";
import { accuracyFor, Expression, type Term } from "./expression";
import { loop, nest, offsetIn, paceOf } from "./loops";
import type { Accuracy } from "./pieces";

const sumOf = ({ min, max, fraction }: Bounds, count: number): Bounds => ({
  min: Math.min(min, 0) * count,
  max: Math.max(max, 0) * count,
  fraction,
});

/** A mean is an exact sum, and then a product with this. */
function scaled(layer: Layer, sums: Signal, factor: number | Signal): Signal {
  const e = new Expression(layer, sums.shape);
  const by = typeof factor === "number" ? factor : e.input(factor);
  return e.finish(e.apply("mul", e.input(sums), by));
}

export function maxPool(layer: Layer, x: Signal, shape: Shape, attrs: PoolAttrs): Signal {
  const [down, across] = windowAxes(x.shape, shape, attrs.kernelSize, attrs);
  const places = [sizeOf(shape, 0, 2), down.output, across.output];
  const tap = [
    `const int row = ${offsetIn("i", places, [0, down.stride, 0], -down.pad)} + down * ${down.dilation};`,
    `const int column = ${offsetIn("i", places, [0, 0, across.stride], -across.pad)} + across * ${across.dilation};`,
    `if (row < 0 || row >= ${down.input} || column < 0 || column >= ${across.input}) continue;`,
    `const int at = ${offsetIn("i", places, [down.input * across.input])} + row * ${across.input} + column;`,
    "if (x0[at] > best) best = x0[at];",
  ];
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const { min } = boundsOf(x.type);
  const window = [
    `${cppType(x.type)} best = ${min};`,
    ...loop("down", down.taps, loop("across", across.taps, tap)),
    `y[${offsetIn("i", places, stridesOf(places))}] = best;`,
  ];
  const simulate = ([input]: Tensor[]): Tensor =>
    applyAll(ops.maxPool, [input], attrs)[0].maximum(min);
  return addStep(
    layer,
    { inputs: [x], body: nest("i", places, window, pragma), simulate, cycles },
    shape,
  );
}

export function avgPool(layer: Layer, x: Signal, shape: Shape, attrs: AvgPoolAttrs): Signal {
  const [rows, columns] = averageSpans(x.shape, shape, attrs);
  const [width, area] = [x.shape[x.shape.length - 1], sizeOf(x.shape, 2)];
  const windows = rows.flatMap((row) => columns.map((column) => ({ row, column })));
  const factors = shortened(
    layer,
    Float64Array.from(windows, ({ row, column }) => 1 / (row.divisor * column.divisor || 1)),
  );
  const longest = (spans: typeof rows): number =>
    Math.max(...spans.map(({ start, end }) => end - start));
  const type = exactType(layer, sumOf(boundsIn(x), longest(rows) * longest(columns)));
  const [tops, bottoms, lefts, rights] = [rows, columns].flatMap((spans) =>
    layer.design.tables(layer.name, {
      starts: spans.map(({ start }) => start),
      ends: spans.map(({ end }) => end),
    }),
  );
  const tap = [
    `const int row = ${tops}[place / ${columns.length}].to_int() + down, column = ${lefts}[place % ${columns.length}].to_int() + across;`,
    `if (row < ${bottoms}[place / ${columns.length}].to_int() && column < ${rights}[place % ${columns.length}].to_int())`,
    `  sum += x0[plane * ${area} + row * ${width} + column];`,
  ];
  const window = [
    `${cppType(type)} sum = 0;`,
    ...loop("down", longest(rows), loop("across", longest(columns), tap)),
    `y[plane * ${windows.length} + place] = sum;`,
  ];
  const simulate = ([input]: Tensor[]): Tensor => {
    const values = valuesIn(input);
    const sums = new Float64Array(sizeOf(shape)).map((_, i) => {
      const [{ row, column }, plane] = [
        windows[i % windows.length],
        Math.floor(i / windows.length),
      ];
      let sum = 0;
      for (let down = row.start; down < row.end; down++)
        for (let across = column.start; across < column.end; across++)
          sum += values[plane * area + down * width + across];
      return sum;
    });
    return doubles(sums, shape);
  };
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const body = loop("plane", sizeOf(shape, 0, 2), loop("place", windows.length, window, pragma));
  const sums = addStep(layer, { inputs: [x], body, simulate, cycles }, shape, type);
  const scales = layer.design.table(`${layer.name}.factors`, factors, shape.slice(2));
  return scaled(layer, sums, scales);
}

type Reduction = "sum" | "mean" | "amax" | "amin";

/** Keeps the reduced dimensions, with a size of 1. */
export function reduce(
  layer: Layer,
  x: Signal,
  op: Reduction,
  dims: readonly number[],
  type?: Precision,
): Signal {
  const [shape, inner] = [true, false].map((kept) =>
    x.shape.map((size, dim) => (dims.includes(dim) === kept ? 1 : size)),
  );
  const [strides, isSum] = [stridesOf(x.shape), op === "sum" || op === "mean"];
  const [first, bounds] = [
    offsetIn("i", shape, strides),
    sumOf(boundsIn(x), isSum ? sizeOf(inner) : 1),
  ];
  const element = `x0[${first} + ${offsetIn("j", inner, strides)}]`;
  const exact = exactType(layer, bounds);
  const one = [
    `${cppType(exact)} total = ${isSum ? "0" : `x0[${first}]`};`,
    ...nest("j", inner, [
      isSum
        ? `total += ${element};`
        : `if (${element} ${op === "amax" ? ">" : "<"} total) total = ${element};`,
    ]),
    `y[${offsetIn("i", shape, stridesOf(shape))}] = total;`,
  ];
  const simulate = ([input]: Tensor[]): Tensor =>
    input[isSum ? "sum" : op]([...dims], { keepDim: true });
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const total = addStep(
    layer,
    { inputs: [x], body: nest("i", shape, one, pragma), simulate, cycles },
    shape,
    op === "mean" ? exact : type,
  );
  return op === "mean" ? scaled(layer, total, 1 / sizeOf(inner)) : total;
}

/** The largest value is taken off first, so the powers are at most 1, and their sum at least 1. */
export function softmax(layer: Layer, x: Signal, dim: number, isLog: boolean): Signal {
  const count = x.shape[dim];
  // The errors of the powers add up, so a longer row needs finer ones.
  const carries = Math.ceil(Math.log2(count));
  const upTo = (max: number, more: number): Accuracy => {
    const fraction = Math.max(accuracyFor(layer, true).fraction, 0) + 1 + more;
    const most = EXACT_BITS - 1 - carries;
    return { min: 0, max, fraction: Math.min(fraction, most), significant: EXACT_BITS };
  };
  const largest = reduce(layer, x, "amax", [dim], x.type);
  const below = (e: Expression): Term =>
    e.clamp(e.apply("sub", e.input(x), e.input(largest)), -Infinity, 0);
  const first = new Expression(layer, x.shape);
  const power = first.lookUp({ name: "exp", curve: Math.exp }, below(first), upTo(1, carries));
  const powers = first.finish(power, holding(power));
  const sums = exactType(layer, sumOf(power, count));
  const total = reduce(layer, powers, "sum", [dim], sums);
  // One lookup serves a whole row.
  const row = new Expression(layer, total.shape);
  const sum = row.clamp(row.input(total), 1, count);
  const scale = isLog
    ? row.lookUp({ name: "log", curve: Math.log }, sum, upTo(carries, 0))
    : row.lookUp({ name: "reciprocal", curve: (each) => 1 / each }, sum, upTo(1, 0));
  const scales = row.finish(scale, holding(scale));
  const e = new Expression(layer, x.shape);
  return e.finish(
    isLog
      ? e.apply("sub", below(e), e.input(scales))
      : e.apply("mul", e.input(powers), e.input(scales)),
  );
}
