// Arguments that may be a tensor or any list of numbers.

import { Tensor } from "../tensor";
import { badArgument } from "./checks";

/** A tensor, a typed array or an array of numbers. */
export type Values = Tensor | ArrayLike<number> | ArrayLike<bigint>;

/** A flat copy of the {@link Values} that `owner` was given. */
export function numbersOf(owner: string, values: unknown): Float64Array {
  if (values instanceof Tensor) return values.detach().to("float64").clone().data() as Float64Array;
  const isList = Array.isArray(values) || (ArrayBuffer.isView(values) && "length" in values);
  if (!isList) throw badArgument(owner, "a tensor or an array of numbers", values);
  return Float64Array.from(values as ArrayLike<unknown>, (value) => {
    if (typeof value === "number" || typeof value === "bigint") return Number(value);
    throw badArgument(owner, "only numbers in an array", value);
  });
}
