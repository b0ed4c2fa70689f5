// Tensors as text, laid out the way PyTorch prints them.

import type { NdArray } from "../../kernels/backend";
import { isFloat, type DType } from "../../kernels/base/dtype";
import { sizeOf, stridesOf } from "../../kernels/base/shape";

const SUMMARISE_ABOVE = 1000;
const EDGE_ITEMS = 3;
const LINE_WIDTH = 80;
const DIGITS = 4;

/** The elements to show, nested; `null` marks those left out. */
type Shown = number | bigint | null | Shown[];

function select({ values, shape }: NdArray): Shown {
  const summarise = sizeOf(shape) > SUMMARISE_ABOVE;
  const strides = stridesOf(shape);
  const visit = (dim: number, offset: number): Shown => {
    if (dim === shape.length) return values[offset];
    const run = (start: number, length: number): Shown[] =>
      Array.from({ length }, (_, i) => visit(dim + 1, offset + (start + i) * strides[dim]));
    if (!summarise || shape[dim] <= 2 * EDGE_ITEMS) return run(0, shape[dim]);
    return [...run(0, EDGE_ITEMS), null, ...run(shape[dim] - EDGE_ITEMS, EDGE_ITEMS)];
  };
  return visit(0, 0);
}

function leavesOf(shown: Shown): (number | bigint)[] {
  return Array.isArray(shown) ? shown.flatMap(leavesOf) : shown === null ? [] : [shown];
}

/** One notation for all the floats, so that their columns line up. */
function floatNotation(floats: readonly number[]): (value: number) => string {
  const sizes = floats.filter((value) => Number.isFinite(value) && value !== 0).map(Math.abs);
  const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
  const smallest = sizes.reduce((a, b) => Math.min(a, b), Infinity);
  const whole = sizes.every(Number.isInteger);
  if (largest > 1e8 || (!whole && (smallest < 1e-4 || largest / smallest > 1e6))) {
    return (value) => value.toExponential(DIGITS);
  }
  return (value) => (whole && Number.isFinite(value) ? `${value}.` : value.toFixed(DIGITS));
}

/** Writes elements in a notation that suits all of those that are `shown`. */
export function elementFormatter(
  dtype: DType,
  shown: readonly (number | bigint)[],
): (value: number | bigint) => string {
  const floats = isFloat(dtype) && floatNotation(shown.map(Number));
  return (value) =>
    floats ? floats(Number(value)) : String(dtype === "bool" ? value !== 0 : value);
}

/** The values as nested brackets. Every line but the first starts `indent` columns in. */
export function formatValues(array: NdArray, indent: number): string {
  if (array.values.length === 0) return "[]";
  const shown = select(array);
  const leaves = leavesOf(shown);
  const text = elementFormatter(array.dtype, leaves);
  const width = leaves.reduce<number>((widest, value) => Math.max(widest, text(value).length), 0);

  const render = (entry: Shown, depth: number): string => {
    if (!Array.isArray(entry)) return entry === null ? "..." : text(entry).padStart(width);
    const margin = " ".repeat(indent + depth + 1);
    const parts = entry.map((child) => render(child, depth + 1));
    const inner = array.shape.length - depth - 1;
    if (inner > 0) return `[${parts.join(`,${"\n".repeat(inner)}${margin}`)}]`;
    const perLine = Math.max(1, Math.floor((LINE_WIDTH - margin.length) / (width + 2)));
    const lines = Array.from({ length: Math.ceil(parts.length / perLine) }, (_, line) =>
      parts.slice(line * perLine, (line + 1) * perLine).join(", "),
    );
    return `[${lines.join(`,\n${margin}`)}]`;
  };
  return render(shown, 0);
}
