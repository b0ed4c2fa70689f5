// What a tensor is made of. Its methods are in methods/, since they need operators.

import { IS_TENSOR } from "../kernels/base/checks";
import type { DType, TypedArray } from "../kernels/base/dtype";
import { ArgumentError } from "../kernels/base/errors";
import type { Shape, Spec } from "../kernels/base/shape";
import { Storage } from "./storage";

/** A gradient that is computed only if something needs it; `null` where there is none. */
export type LazyGradient = (() => Tensor) | null;

/** Where the gradient of one tensor goes. */
export interface Edge extends Spec {
  /** The operation that made the tensor, or `null` for a leaf. */
  readonly node: TapeNode | null;
  /** The tensor whose `.grad` receives the gradient. */
  owner: Tensor | null;
}

/** One recorded operation. */
export interface TapeNode {
  /** Later nodes have larger ids. */
  readonly id: number;
  readonly name: string;
  readonly inputs: readonly (Edge | null)[];
  readonly outputs: (Edge | null)[];
  /** A node that holds no values is never freed. */
  readonly reusable: boolean;
  /** Whether `backward` is that of an operator, and so runs no user code. */
  readonly isOperator: boolean;
  /** From the gradients of the outputs to those of the inputs; `null` once it is freed. */
  backward: ((grads: readonly (Tensor | null)[]) => readonly LazyGradient[]) | null;
}

/**
 * An n-dimensional array that can record how it was computed. Make one with `tensor`, `zeros`,
 * `randn` and the like. The garbage collector frees it.
 */
export class Tensor {
  /** The size of each dimension, outermost first. */
  readonly shape: Shape;
  readonly dtype: DType;
  /** @internal */
  readonly storage: Storage;
  /** @internal Present exactly if the tensor requires a gradient. */
  edge: Edge | null = null;
  /** @internal The rewrites of the storage that `edge` accounts for. */
  rewrites: number;
  /** @internal */
  storedGrad: Tensor | null = null;
  /** @internal The operator that made this copy, where PyTorch would have made a view. */
  copiedBy: string | null = null;

  /** @internal */
  constructor(storage: Storage, { shape, dtype }: Spec) {
    if (!(storage instanceof Storage)) {
      throw new ArgumentError("Tensor has no public constructor. Call tensor(values) instead.");
    }
    this.shape = shape;
    this.dtype = dtype;
    this.storage = storage;
    this.rewrites = storage.rewrites;
  }

  /** @internal */
  get [IS_TENSOR](): true {
    return true;
  }
}

/** A tensor that takes over `values`, unchecked and without a copy. */
export function fromValues(values: TypedArray, shape: Shape, dtype: DType): Tensor {
  return new Tensor(new Storage(values), { shape, dtype });
}
