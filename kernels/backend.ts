// What a backend is. It sees plain typed arrays, and must not know of tensors or gradients.

import type { TypedArray } from "./base/dtype";
import type { Spec } from "./base/shape";
import type { KernelAttrs, KernelName } from "./signatures";

/** A contiguous, row-major array. `values` may be a view into a larger buffer. */
export interface NdArray extends Spec {
  readonly values: TypedArray;
}

/**
 * Computes `outputs` from `inputs`, or returns `false` before writing anything to leave the call
 * to the next backend.
 *
 * Shapes and dtypes are already checked, and at least one output has elements. Outputs arrive
 * uninitialised. An elementwise kernel, an optimizer update, a delay or `crossEntropyGrad` may find an
 * input of the same shape and dtype again as an output. Arrays change between calls, so a kernel must
 * not keep them.
 */
export type Kernel<Attrs> = (
  inputs: readonly NdArray[],
  outputs: readonly NdArray[],
  attrs: Attrs,
) => boolean | void;

/** Every kernel, by name. */
export type Kernels = { readonly [Name in KernelName]: Kernel<KernelAttrs[Name]> };

/** An array within one of the buffers of a {@link Batch}, `offset` bytes in. */
export interface Place extends Spec {
  readonly buffer: number;
  readonly offset: number;
}

/** Kernel calls that a backend prepares once, and then runs together any number of times. */
export interface Batch {
  /** Appends a call, or returns `false` if the batch cannot take it. */
  add(
    name: KernelName,
    inputs: readonly Place[],
    outputs: readonly Place[],
    attrs: object,
  ): boolean;
  /** Returns -1, or the position of a call that it declined, and before which it stopped. */
  run(buffers: readonly TypedArray[]): number;
}

/** A set of kernels. Whatever it lacks or declines falls to the next backend. */
export interface Backend {
  readonly name: string;
  readonly kernels: Partial<Kernels>;
  /** Runs, and is awaited, each time `setBackend` selects this backend. */
  init?(): void | Promise<void>;
  /** @internal Starts an empty batch. */
  batch?(): Batch;
  /** @internal How many bytes into `buffer` the alignment that suits the kernels starts. */
  misalignment?(buffer: TypedArray): number;
  /** @internal Has the garbage collector count `bytes` as allocated, in place of the last such amount. */
  announceMemory?(bytes: number): void;
}
