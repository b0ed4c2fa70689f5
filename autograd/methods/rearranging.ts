// Tensor methods that reverse, rotate, repeat and regroup elements.

import { allocate } from "../../kernels/base/memory";
import { sizeOf, type Shape } from "../../kernels/base/shape";
import {
  badArgument,
  badShape,
  checkDim,
  checkDims,
  checkInteger,
  checkOptions,
  checkShape,
  checkTensor,
  describe,
  isPlainObject,
  readDim,
  type DimOption,
} from "../arguments/checks";
import { arange } from "../functions/create";
import { apply } from "../dispatch";
import { cat } from "../functions/join";
import * as ops from "../ops";
import { fromValues, Tensor } from "../tensor";
import { marked } from "../tracing";
import { withDimension } from "./indexing";
import { readForShape } from "./reading";
import { copyBy, existingDim, resolveShape } from "./shaping";

type Numbers = number | readonly number[];

/** An expansion that is the caller's own, even if nothing was repeated. */
function repeated(x: Tensor, from: Shape, to: Shape): Tensor {
  return apply(ops.expand, [x.reshape(from)], { shape: to });
}

/** For each entry of the result, the one of `size` entries that it repeats. */
function sourcesOf(repeats: Tensor, size: number): Tensor {
  const counts = readForShape("repeatInterleave", repeats);
  const countOf = (i: number): number =>
    checkInteger("repeatInterleave", "each repeat", Number(counts[i % counts.length]), 0);
  let length = 0;
  for (let i = 0; i < size; i++) length += countOf(i);
  const sources = allocate({ shape: [length], dtype: "int32" }) as Int32Array;
  for (let i = 0, at = 0; i < size; i++) sources.fill(i, at, (at += countOf(i)));
  return fromValues(sources, [length], "int32");
}

export class Rearranging {
  /** Reverses the order along each of `dims`. */
  flip(this: Tensor, dims: Numbers): Tensor {
    const { shape } = this;
    const flipped = checkDims("flip", dims, this.ndim);
    const starts = shape.map((size, dim) => (flipped.includes(dim) ? Math.max(size - 1, 0) : 0));
    const steps = shape.map((_, dim) => (flipped.includes(dim) ? -1 : 1));
    return apply(ops.slice, [this], { starts, steps, shape });
  }

  /** Moves elements `shifts` places along `dims`, around the end. Without `dims`, as if flat. */
  roll(this: Tensor, shifts: Numbers, dims?: Numbers | { readonly dims?: Numbers }): Tensor {
    const given = isPlainObject(dims) ? checkOptions("roll", dims, ["dims"]).dims : dims;
    const [amounts, axes] = [[shifts].flat(), [given ?? []].flat()];
    if (amounts.length !== Math.max(axes.length, 1)) {
      throw badArgument("roll", `a shift for each of the dims ${describe(axes)}`, shifts);
    }
    if (axes.length === 0) return this.flatten().roll(amounts, 0).reshape(this.shape);
    return amounts.reduce((x: Tensor, shift, i) => {
      const dim = existingDim("roll", x, axes[i] as number);
      const cut = -(checkInteger("roll", "each shift", shift) % x.shape[dim]) || 0;
      return marked("roll", [x], { dim, shift }, () =>
        cut === 0 ? x.clone() : cat([x.slice(dim, cut), x.slice(dim, 0, cut)], dim),
      );
    }, this);
  }

  /** Copies of the whole tensor, `counts[i]` along dimension `i`. Extra counts add leading ones. */
  repeat(this: Tensor, counts: readonly number[]): Tensor {
    const missing = checkShape("repeat", counts).length - this.ndim;
    if (missing < 0) {
      throw badShape("repeat", `a count for each dimension, not ${describe(counts)}`, this);
    }
    const sizes = counts.map((_, dim) => this.shape[dim - missing] ?? 1);
    const from = sizes.flatMap((size) => [1, size]);
    const to = sizes.flatMap((size, dim) => [counts[dim], size]);
    return repeated(this, from, to).reshape(sizes.map((size, dim) => size * counts[dim]));
  }

  /**
   * Repeats each entry along `dim`, or each element of the flattened tensor. `repeats` is one
   * count for all, or an integer tensor with a count for each, which `compile` cannot follow.
   */
  repeatInterleave(this: Tensor, repeats: number | Tensor, dim?: DimOption): Tensor {
    const owner = "repeatInterleave";
    const given = readDim(owner, dim);
    const x = given === undefined ? this.flatten() : withDimension(this);
    const axis = checkDim(owner, given ?? 0, x.ndim);
    const size = x.shape[axis];
    if (repeats instanceof Tensor) {
      ops.checkIndexType(owner, "repeats", repeats);
      if (repeats.ndim > 1 || (repeats.numel() !== 1 && repeats.numel() !== size)) {
        throw badShape(owner, `repeats of shape [${size}] or [1]`, repeats);
      }
      return x.indexSelect(axis, sourcesOf(repeats, size));
    }
    const length = size * checkInteger(owner, "repeats", repeats, 0);
    const [from, to] = [1, repeats].map((count) => x.shape.toSpliced(axis + 1, 0, count));
    return repeated(x, from, to).reshape(x.shape.with(axis, length));
  }

  /** Expands to the shape of `other`. */
  expandAs(this: Tensor, other: Tensor): Tensor {
    return this.expand(checkTensor("expandAs", "its argument", other).shape);
  }

  /** Moves dimensions from `source` to `destination`. The others keep their order. */
  movedim(this: Tensor, source: Numbers, destination: Numbers): Tensor {
    const [from, to] = [source, destination].map((dims) => checkDims("movedim", dims, this.ndim));
    if (from.length !== to.length) {
      throw badArgument("movedim", `a destination for each of ${describe(from)}`, destination);
    }
    const others = [...this.shape.keys()].filter((dim) => !from.includes(dim));
    let next = 0;
    const order = this.shape.map((_, dim) => from[to.indexOf(dim)] ?? others[next++]);
    return copyBy("movedim", this.permute(order), this);
  }

  /** Splits `dim` into dimensions of `sizes`, of which one may be -1. It shares memory. */
  unflatten(this: Tensor, dim: number, sizes: Shape): Tensor {
    const axis = existingDim("unflatten", this, dim);
    const resolved = resolveShape("unflatten", [this.shape[axis]], sizes);
    if (resolved.length === 0 || sizeOf(resolved) !== this.shape[axis]) {
      throw badShape(
        "unflatten",
        `dimension ${axis} to be the product of ${describe(sizes)}`,
        this,
      );
    }
    return this.reshape(this.shape.toSpliced(axis, 1, ...resolved));
  }

  /**
   * Windows of `size` entries along `dim`, `step` apart. `dim` counts the windows, and a new last
   * dimension holds each.
   */
  unfold(this: Tensor, dim: number, size: number, step: number): Tensor {
    const x = withDimension(this);
    const axis = checkDim("unfold", dim, x.ndim);
    const slack = x.shape[axis] - checkInteger("unfold", "size", size, 0);
    if (slack < 0)
      throw badShape("unfold", `${size} or more entries along dimension ${axis}`, this);
    const count = Math.floor(slack / checkInteger("unfold", "step", step, 1)) + 1;
    const positions = arange(count).mul(step).unsqueeze(1).add(arange(size));
    const windows = x.indexSelect(axis, positions.flatten()).unflatten(axis, [count, size]);
    const moved = windows.movedim(axis + 1, -1);
    return copyBy("unfold", this.ndim === 0 ? moved.select(0, 0) : moved, this);
  }
}
