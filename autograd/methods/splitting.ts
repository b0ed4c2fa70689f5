// Tensor methods that cut a tensor into parts. The parts are copies.

import { badShape, checkInteger, describe, readDim, type DimOption } from "../arguments/checks";
import { isRecording } from "../tape/tape";
import type { Tensor } from "../tensor";
import { copyBy, existingDim } from "./shaping";

/** The most parts that are cut straight from a tensor whose gradient is needed. */
const FAN_OUT = 8;

const total = (sizes: readonly number[]): number => sizes.reduce((sum, size) => sum + size, 0);

/**
 * The gradient of each part is as large as what it was cut from, so many parts are cut in stages.
 * Otherwise the backward pass would take time quadratic in their number.
 */
function cut(x: Tensor, dim: number, sizes: readonly number[]): Tensor[] {
  const perGroup = isRecording([x]) ? Math.ceil(sizes.length / FAN_OUT) : 1;
  const parts: Tensor[] = [];
  for (let i = 0, start = 0; i < sizes.length; i += perGroup) {
    const group = sizes.slice(i, i + perGroup);
    const piece = x.narrow(dim, start, total(group));
    for (const part of group.length > 1 ? cut(piece, dim, group) : [piece]) parts.push(part);
    start += piece.shape[dim];
  }
  return parts;
}

function equalSizes(length: number, size: number): number[] {
  const count = length === 0 ? 1 : Math.ceil(length / size);
  return Array.from({ length: count }, (_, i) => Math.min(size, length - i * size));
}

function readAxis(owner: string, x: Tensor, dim: DimOption | undefined): number {
  return existingDim(owner, x, readDim(owner, dim) ?? 0);
}

export class Splitting {
  /** Parts along `dim` (0) of the given sizes, or of one size but for a smaller last part. */
  split(this: Tensor, size: number | readonly number[], dim?: DimOption): Tensor[] {
    const axis = readAxis("split", this, dim);
    const length = this.shape[axis];
    const sizes = Array.isArray(size)
      ? Array.from(size, (each) => checkInteger("split", "each size", each, 0))
      : equalSizes(length, checkInteger("split", "the size", size, Math.min(length, 1)));
    if (total(sizes) !== length) {
      throw badShape("split", `dimension ${axis} to be the sum of ${describe(sizes)}`, this);
    }
    return cut(this, axis, sizes).map((part) => copyBy("split", part, this));
  }

  /** At most `chunks` parts along `dim` (0), of one size but for a smaller last part. */
  chunk(this: Tensor, chunks: number, dim?: DimOption): Tensor[] {
    const axis = readAxis("chunk", this, dim);
    const length = this.shape[axis];
    const size = Math.ceil(length / checkInteger("chunk", "chunks", chunks, 1));
    const sizes = length === 0 ? new Array<number>(chunks).fill(0) : equalSizes(length, size);
    return cut(this, axis, sizes).map((part) => copyBy("chunk", part, this));
  }

  /** Every entry along `dim` (0), without that dimension. The inverse of `stack`. */
  unbind(this: Tensor, dim?: DimOption): Tensor[] {
    const axis = readAxis("unbind", this, dim);
    const parts = cut(this, axis, new Array<number>(this.shape[axis]).fill(1));
    return parts.map((part) => copyBy("unbind", part.squeeze(axis), this));
  }
}
