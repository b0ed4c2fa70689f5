// Back into the types that loading widened, such as float16 and int4.

import type { Tensor } from "../../../../autograd";
import { bytesOf, bytesPerElement } from "../../../../kernels/base/dtype";
import { bitsOf, type DataType } from "../proto/data-types";
import { narrowFloats } from "../../small-floats";

/** The values of `tensor` as a file holds them raw in `type`. */
export function storedBytes({ storage: { values }, dtype }: Tensor, type: DataType): Uint8Array {
  const bits = bitsOf(type);
  if (bits === 8 * bytesPerElement(dtype)) return bytesOf(values);
  if (type === "float16" || type === "bfloat16") return narrowFloats(type, values as Float32Array);
  if (bits >= 16) {
    const narrow = new (bits === 16 ? Uint16Array : Uint32Array)(values.length);
    return new Uint8Array(narrow.map((_, i) => Number(values[i])).buffer);
  }
  const packed = new Uint8Array(Math.ceil((values.length * bits) / 8));
  for (let i = 0; i < values.length; i++) {
    packed[Math.floor((i * bits) / 8)] |= (Number(values[i]) & (2 ** bits - 1)) << ((i * bits) % 8);
  }
  return packed;
}
