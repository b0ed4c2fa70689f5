// Memory for kernel outputs.

import { arrayClasses, type TypedArray } from "./dtype";
import { ShapeError } from "./errors";
import { formatShape, sizeOf, type Spec } from "./shape";

/** In bytes. It is as long as the widest vector too. */
export const CACHE_LINE = 64;

/** Below this size, a zeroed array is quicker to make than an uninitialized Buffer. */
const UNCLEARED_FROM_BYTES = 8192;

const nodeBuffer = (globalThis as { Buffer?: { allocUnsafeSlow(bytes: number): Uint8Array } })
  .Buffer;

/** An array with its own buffer and unspecified contents. */
export function allocate({ shape, dtype }: Spec): TypedArray {
  const ArrayClass = arrayClasses[dtype];
  const length = sizeOf(shape);
  const bytes = length * ArrayClass.BYTES_PER_ELEMENT;
  try {
    if (bytes < UNCLEARED_FROM_BYTES || !nodeBuffer) return new ArrayClass(length);
    return new ArrayClass(nodeBuffer.allocUnsafeSlow(bytes).buffer, 0, length);
  } catch (cause) {
    const size = `${(bytes / 2 ** 30).toPrecision(3)} GiB`;
    throw new ShapeError(
      `cannot allocate a ${dtype} tensor of shape ${formatShape(shape)}: ${size}`,
      {
        cause,
      },
    );
  }
}
