// Reading the numbers that a plot is given.

import { badArgument, badShape, isPlainObject, Tensor } from "../../autograd";

/** A tensor, a typed array or an array of numbers. */
export type Values = Tensor | ArrayLike<number> | ArrayLike<bigint>;

/** One list of values, or several by the names that a legend shows. */
export type Series = Values | Readonly<Record<string, Values>>;

/** A flat copy. */
export function numbersOf(owner: string, values: unknown): Float64Array {
  if (values instanceof Tensor) return values.detach().to("float64").clone().data() as Float64Array;
  const isList = Array.isArray(values) || (ArrayBuffer.isView(values) && "length" in values);
  if (!isList) throw badArgument(owner, "a tensor or an array of numbers", values);
  return Float64Array.from(values as ArrayLike<unknown>, (value) => {
    if (typeof value === "number" || typeof value === "bigint") return Number(value);
    throw badArgument(owner, "only numbers in an array", value);
  });
}

/** Like {@link numbersOf}, but a tensor must be a row or a column. */
export function vectorOf(owner: string, values: unknown): Float64Array {
  if (values instanceof Tensor && values.shape.filter((size) => size !== 1).length > 1)
    throw badShape(owner, "a vector", values);
  return numbersOf(owner, values);
}

/** The name and the values of each series. A lone one has no name. */
export function seriesOf(owner: string, series: Series): [name: string, values: unknown][] {
  const entries = isPlainObject(series) ? Object.entries(series) : [["", series]];
  if (entries.length === 0) throw badArgument(owner, "at least one series", series);
  return entries as [string, unknown][];
}
