// Reading the numbers that a plot is given.

import { badArgument, badShape, isPlainObject, Tensor } from "../../autograd";
import { numbersOf, type Values } from "../../autograd/arguments/numbers";

/** One list of values, or several by the names that a legend shows. */
export type Series = Values | Readonly<Record<string, Values>>;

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
