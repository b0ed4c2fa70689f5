// Tensor methods whose results have a shape that depends on values. A graph cannot hold them.

import { sameShape, stridesOf } from "../../kernels/base/shape";
import {
  badShape,
  checkBoolean,
  checkInteger,
  checkMask,
  checkOptions,
  checkTensor,
} from "../arguments/checks";
import { ones, tensor, zeros, zerosLike } from "../functions/create";
import { cat } from "../functions/join";
import * as ops from "../ops";
import { broadcastShapes } from "../arguments/promote";
import { fromValues, type Tensor } from "../tensor";
import { withTracer } from "../tracing";
import { withDimension } from "./indexing";
import { readForShape } from "./reading";

export interface UniqueOptions {
  /** Also gives, in the shape of the tensor, the position of each element in the result. */
  readonly returnInverse?: boolean;
  /** Also gives how often each value occurs. */
  readonly returnCounts?: boolean;
}

export interface BincountOptions {
  /** Of the same shape. Each element counts for its weight, rather than for 1. */
  readonly weights?: Tensor;
  readonly minlength?: number;
}

/** Computes with the values of `x`. In a trace, only a constant has any. */
function fromKnown<Result>(owner: string, x: Tensor, compute: () => Result): Result {
  readForShape(owner, x);
  return withTracer(null, compute);
}

/** The flat positions of the nonzero elements, as `int64`. */
function positionsIn(x: Tensor): Tensor {
  const flags = x.to("bool").storage.values as Uint8Array;
  const positions = new BigInt64Array(flags.reduce((count, flag) => count + flag, 0));
  for (let i = 0, at = 0; i < flags.length; i++) if (flags[i]) positions[at++] = BigInt(i);
  return fromValues(positions, [positions.length], "int64");
}

function distinct(x: Tensor): [values: Tensor, inverse: Tensor, counts: Tensor] {
  const [sorted, order] = x.detach().flatten().sort();
  const opening = ones([Math.min(x.numel(), 1)], { dtype: "bool" });
  const isFirst = cat([opening, sorted.slice(0, 1).ne(sorted.slice(0, 0, -1))]);
  const groups = isFirst.cumsum(0).sub(1);
  const inverse = zerosLike(order).scatter(0, order, groups).reshape(x.shape);
  return [sorted.maskedSelect(isFirst), inverse, groups.bincount()];
}

export class Selecting {
  /**
   * The `int64` coordinates of each nonzero element, of shape `[count, ndim]`; with `asTuple`, a
   * tensor `[count]` for each dimension.
   */
  nonzero(this: Tensor, options?: { readonly asTuple?: false }): Tensor;
  nonzero(this: Tensor, options: { readonly asTuple: true }): Tensor[];
  nonzero(this: Tensor, options: { readonly asTuple?: boolean }): Tensor | Tensor[];
  nonzero(this: Tensor, options: { readonly asTuple?: boolean } = {}): Tensor | Tensor[] {
    const { asTuple = false } = checkOptions("nonzero", options, ["asTuple"]);
    if (checkBoolean("nonzero", "asTuple", asTuple)) return withDimension(this).nonzero().unbind(1);
    return fromKnown("nonzero", this, () => {
      const [strides, sizes] = [stridesOf(this.shape), this.shape].map((numbers) =>
        tensor(numbers, { dtype: "int64" }),
      );
      return positionsIn(this).unsqueeze(1).div(strides, { roundingMode: "trunc" }).fmod(sizes);
    });
  }

  /** The elements where the `bool` tensor `mask` holds, of shape `[count]`. The two broadcast. */
  maskedSelect(this: Tensor, mask: Tensor): Tensor {
    checkMask("maskedSelect", mask);
    const shape = broadcastShapes("maskedSelect", [this, mask]);
    const positions = fromKnown("maskedSelect", mask, () => positionsIn(mask.expand(shape)));
    return this.expand(shape).flatten().indexSelect(0, positions);
  }

  /** The distinct values in ascending order; with options, `[values, inverse?, counts?]`. */
  unique(this: Tensor): Tensor;
  unique(
    this: Tensor,
    options: UniqueOptions & ({ returnInverse: true } | { returnCounts: true }),
  ): Tensor[];
  unique(this: Tensor, options: UniqueOptions): Tensor | Tensor[];
  unique(this: Tensor, options: UniqueOptions = {}): Tensor | Tensor[] {
    const keys = ["returnInverse", "returnCounts"] as const;
    checkOptions("unique", options, keys);
    const wanted = keys.map((key) => checkBoolean("unique", key, options[key] ?? false));
    const [values, ...extras] = fromKnown("unique", this, () => distinct(this));
    return wanted.includes(true) ? [values, ...extras.filter((_, i) => wanted[i])] : values;
  }

  /** How often each of 0, 1, 2 and so on occurs among integers of shape `[n]`, as `int64`. */
  bincount(this: Tensor, options: BincountOptions = {}): Tensor {
    const { weights = ones(this.shape, { dtype: "int64" }), minlength = 0 } = checkOptions(
      "bincount",
      options,
      ["weights", "minlength"],
    );
    ops.checkIndexType("bincount", "values", this);
    if (this.ndim !== 1) throw badShape("bincount", "one dimension", this);
    if (!sameShape(checkTensor("bincount", "weights", weights).shape, this.shape)) {
      throw badShape("bincount", "a weight for each value", this, weights);
    }
    const needed = fromKnown("bincount", this, () => {
      if (this.numel() === 0) return 0;
      checkInteger("bincount", "each value", this.min().item(), 0);
      return this.max().item() + 1;
    });
    const length = Math.max(needed, checkInteger("bincount", "minlength", minlength, 0));
    const dtype = options.weights && weights.dtype !== "float32" ? "float64" : weights.dtype;
    return zeros([length], { dtype }).indexAdd(0, this, weights.to(dtype));
  }
}
