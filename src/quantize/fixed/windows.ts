// Pools, reductions and softmax.

import { applyAll, ops, type Tensor } from "../../../autograd";
import { averageSpans, windowAxes } from "../../../kernels/geometry/window";
import { sizeOf, stridesOf, type Shape } from "../../../kernels/shape";
import type { AvgPoolAttrs, PoolAttrs } from "../../../kernels/signatures";
import { boundsOf, holding, type Bounds, type Precision } from "../precision";
import {
  boundsIn,
  cppType,
  doubles,
  exactType,
  shortened,
  valuesIn,
  type Design,
  type Layer,
  type Signal,
} from "./design";
import { Expression, type Term } from "./expression";
import { loop, nest, offsetIn, paceOf } from "./loops";

const sumOf = ({ min, max, fraction }: Bounds, count: number): Bounds => ({
  min: Math.min(min, 0) * count,
  max: Math.max(max, 0) * count,
  fraction,
});

/** Refuses a sum whose product with `factors` would be too wide to simulate. */
function checkScaled(layer: Layer, sum: Bounds, factors: Signal): void {
  const { max, fraction } = boundsIn(factors);
  exactType(layer, { ...sumOf(sum, max), fraction: sum.fraction + fraction });
}

export function maxPool(
  design: Design,
  layer: Layer,
  x: Signal,
  shape: Shape,
  attrs: PoolAttrs,
): Signal {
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
  return design.add(
    { layer, inputs: [x], body: nest("i", places, window, pragma), simulate, cycles },
    shape,
  );
}

export function avgPool(
  design: Design,
  layer: Layer,
  x: Signal,
  shape: Shape,
  attrs: AvgPoolAttrs,
): Signal {
  const [rows, columns] = averageSpans(x.shape, shape, attrs);
  const [width, area] = [x.shape[x.shape.length - 1], sizeOf(x.shape, 2)];
  const windows = rows.flatMap((row) => columns.map((column) => ({ row, column })));
  const factors = shortened(
    Float64Array.from(windows, ({ row, column }) => 1 / (row.divisor * column.divisor || 1)),
  );
  const longest = (spans: typeof rows): number =>
    Math.max(...spans.map(({ start, end }) => end - start));
  const bounds = sumOf(boundsIn(x), longest(rows) * longest(columns));
  const scales = design.table(`${layer.name}.factors`, factors);
  checkScaled(layer, bounds, scales);
  const [tops, bottoms, lefts, rights] = [rows, columns].flatMap((spans) =>
    (["start", "end"] as const).map(
      (side) =>
        design.table(
          `${layer.name}.${side}s`,
          Float64Array.from(spans, (span) => span[side]),
        ).id,
    ),
  );
  const tap = [
    `const int row = ${tops}[place / ${columns.length}].to_int() + down, column = ${lefts}[place % ${columns.length}].to_int() + across;`,
    `if (row < ${bottoms}[place / ${columns.length}].to_int() && column < ${rights}[place % ${columns.length}].to_int())`,
    `  sum += x0[plane * ${area} + row * ${width} + column];`,
  ];
  const window = [
    `${cppType(exactType(layer, bounds))} sum = 0;`,
    ...loop("down", longest(rows), loop("across", longest(columns), tap)),
    `y[plane * ${windows.length} + place] = sum * ${scales.id}[place];`,
  ];
  const simulate = ([input]: Tensor[]): Tensor => {
    const values = valuesIn(input);
    const means = new Float64Array(sizeOf(shape)).map((_, i) => {
      const [{ row, column }, plane] = [
        windows[i % windows.length],
        Math.floor(i / windows.length),
      ];
      let sum = 0;
      for (let down = row.start; down < row.end; down++)
        for (let across = column.start; across < column.end; across++)
          sum += values[plane * area + down * width + across];
      return sum * factors[i % windows.length];
    });
    return doubles(means, shape);
  };
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  const body = loop("plane", sizeOf(shape, 0, 2), loop("place", windows.length, window, pragma));
  return design.add({ layer, inputs: [x], body, simulate, cycles }, shape);
}

export type Reduction = "sum" | "mean" | "amax" | "amin";

/** Keeps the reduced dimensions, with a size of 1. */
export function reduce(
  design: Design,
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
  const [factor] = op === "mean" ? shortened(Float64Array.of(1 / sizeOf(inner))) : [1];
  const scale =
    op === "mean" ? design.table(`${layer.name}.factor`, Float64Array.of(factor)) : undefined;
  if (scale) checkScaled(layer, bounds, scale);
  const one = [
    `${cppType(exactType(layer, bounds))} total = ${isSum ? "0" : `x0[${first}]`};`,
    ...nest("j", inner, [
      isSum
        ? `total += ${element};`
        : `if (${element} ${op === "amax" ? ">" : "<"} total) total = ${element};`,
    ]),
    `y[${offsetIn("i", shape, stridesOf(shape))}] = total${scale ? ` * ${scale.id}[0]` : ""};`,
  ];
  const simulate = ([input]: Tensor[]): Tensor =>
    input[isSum ? "sum" : op]([...dims], { keepDim: true }).mul(factor);
  const { pragma, cycles } = paceOf(layer.strategy, shape);
  return design.add(
    { layer, inputs: [x], body: nest("i", shape, one, pragma), simulate, cycles },
    shape,
    type,
  );
}

/** Exponentials that are this far below the largest count as 0. */
const SOFTMAX_REACH = 8;

/** The largest value is taken off first, so the tables are over known ranges. */
export function softmax(
  design: Design,
  layer: Layer,
  x: Signal,
  dim: number,
  isLog: boolean,
): Signal {
  const largest = reduce(design, layer, x, "amax", [dim], x.type);
  const below = (e: Expression): Term =>
    e.clamp(e.apply("sub", e.input(x), e.input(largest)), -Infinity, 0);
  const first = new Expression(design, layer, x.shape);
  const power = first.lookUp(
    "exp",
    first.apply("sub", 0, below(first)),
    (gap) => Math.exp(-gap) * Number(gap < 0.99 * SOFTMAX_REACH),
    [0, SOFTMAX_REACH],
  );
  const powers = first.finish(power, holding(power));
  const count = x.shape[dim];
  const total = reduce(
    design,
    layer,
    powers,
    "sum",
    [dim],
    exactType(layer, sumOf(boundsOf(powers.type), count)),
  );
  const e = new Expression(design, layer, x.shape);
  const sums = [0.5, count + 0.5] as const;
  return e.finish(
    isLog
      ? e.apply("sub", below(e), e.lookUp("log", e.input(total), Math.log, sums))
      : e.apply(
          "mul",
          e.input(powers),
          e.lookUp("reciprocal", e.input(total), (sum) => 1 / sum, sums),
        ),
  );
}
