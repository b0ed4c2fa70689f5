// Tensor methods about the diagonals and triangles of matrices.

import {
  badArgument,
  badShape,
  checkDim,
  checkInteger,
  checkOptions,
  checkOptionsLast,
} from "../arguments/checks";
import { arange } from "../functions/create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { copyBy } from "./shaping";

/** Which diagonal: 0, the default, is the main one, and a positive one lies above it. */
export type Diagonal = number | { readonly diagonal?: number };

export interface DiagonalOptions {
  /** 0, the default, is the main diagonal, and a positive one lies above it. */
  readonly offset?: number;
  readonly dim1?: number;
  readonly dim2?: number;
}

function readDiagonal(owner: string, given: Diagonal): number {
  const { diagonal = 0 } =
    typeof given === "number" ? { diagonal: given } : checkOptions(owner, given, ["diagonal"]);
  return checkInteger(owner, "diagonal", diagonal);
}

type Plane = [offset?: number | DiagonalOptions, dim1?: number, dim2?: number];

function readPlane(
  owner: string,
  [first, ...positional]: Plane,
  rank: number,
  defaults: readonly [number, number],
): { offset: number; dims: number[] } {
  if (typeof first === "object") checkOptionsLast(owner, ...positional);
  const options: DiagonalOptions =
    typeof first === "object" ? first : { offset: first, dim1: positional[0], dim2: positional[1] };
  checkOptions(owner, options, ["offset", "dim1", "dim2"]);
  const { offset = 0, dim1 = defaults[0], dim2 = defaults[1] } = options;
  const dims = [dim1, dim2].map((dim) => checkDim(owner, dim, rank));
  if (dims[0] === dims[1]) throw badArgument(owner, "two different dims", [dim1, dim2]);
  return { offset: checkInteger(owner, "offset", offset), dims };
}

/** Where a diagonal starts in a flattened matrix. Its elements are `columns + 1` apart. */
const startOf = (offset: number, columns: number): number =>
  offset < 0 ? -offset * columns : offset;

function triangle(owner: "tril" | "triu", x: Tensor, diagonal: Diagonal): Tensor {
  if (x.ndim < 2) throw badShape(owner, "at least two dimensions", x);
  const [rows, columns] = x.shape.slice(-2).map((size) => arange(size));
  const onDiagonal = rows.add(readDiagonal(owner, diagonal)).unsqueeze(1);
  return x.maskedFill(owner === "tril" ? columns.gt(onDiagonal) : columns.lt(onDiagonal), 0);
}

export class Matrices {
  /** Each matrix of `[..., m, n]` with zeros above a `diagonal`. */
  tril(this: Tensor, diagonal: Diagonal = 0): Tensor {
    return triangle("tril", this, diagonal);
  }

  /** Each matrix of `[..., m, n]` with zeros below a `diagonal`. */
  triu(this: Tensor, diagonal: Diagonal = 0): Tensor {
    return triangle("triu", this, diagonal);
  }

  /** A diagonal of dimensions `dim1` (0) and `dim2` (1), which a new last dimension replaces. */
  diagonal(this: Tensor, first?: number | DiagonalOptions, dim1?: number, dim2?: number): Tensor {
    if (this.ndim < 2) throw badShape("diagonal", "at least two dimensions", this);
    const { offset, dims } = readPlane("diagonal", [first, dim1, dim2], this.ndim, [0, 1]);
    const [rows, columns] = dims.map((dim) => this.shape[dim]);
    const count = Math.min(rows + Math.min(offset, 0), columns - Math.max(offset, 0));
    const start = startOf(offset, columns);
    const end = start + Math.max(count, 0) * (columns + 1);
    const flat = this.movedim(dims, [-2, -1]).flatten(-2);
    return copyBy("diagonal", flat.slice(-1, start, end, columns + 1), this);
  }

  /** `[..., n]` as the diagonals of square matrices, in dimensions `dim1` (-2) and `dim2` (-1). */
  diagEmbed(this: Tensor, first?: number | DiagonalOptions, dim1?: number, dim2?: number): Tensor {
    if (this.ndim === 0) throw badShape("diagEmbed", "at least one dimension", this);
    const { offset, dims } = readPlane("diagEmbed", [first, dim1, dim2], this.ndim + 1, [-2, -1]);
    const size = this.size(-1) + Math.abs(offset);
    const flat = apply(ops.pad, [this], {
      starts: this.shape.map(() => 0).with(-1, startOf(offset, size)),
      steps: this.shape.map(() => 1).with(-1, size + 1),
      shape: this.shape.with(-1, size * size),
      value: 0,
    });
    return flat.unflatten(-1, [size, size]).movedim([-2, -1], dims).contiguous();
  }

  /** A `diagonal` of a matrix, or the square matrix that has a vector there. */
  diag(this: Tensor, diagonal: Diagonal = 0): Tensor {
    const offset = readDiagonal("diag", diagonal);
    if (this.ndim === 1) return this.diagEmbed(offset);
    if (this.ndim === 2) return this.diagonal(offset).clone();
    throw badShape("diag", "a vector or a matrix", this);
  }

  /** The sum of the main diagonal of a matrix. */
  trace(this: Tensor): Tensor {
    if (this.ndim !== 2) throw badShape("trace", "a matrix", this);
    return this.diagonal().sum();
  }
}
