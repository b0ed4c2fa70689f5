// Reusing memory within a backward pass, whose temporaries no user code has seen. Recent memory is
// still in the cache, and the garbage collector runs less often.

import { withCleanup } from "../../kernels/base/cleanup";
import { arrayClasses, type TypedArray } from "../../kernels/base/dtype";
import { allocate } from "../../kernels/base/memory";
import { byteSizeOf, sizeOf, type Spec } from "../../kernels/base/shape";
import { Storage } from "../storage";
import type { Tensor } from "../tensor";
import { countAllocation } from "./pacing";

/** Smaller arrays cost less to make than to keep track of. */
const RECYCLED_FROM_BYTES = 32_768;

let active: Recycler | null = null;

export const activeRecycler = (): Recycler | null => active;

/** Memory for the output of an operator, with unspecified contents. */
export function newStorage(spec: Spec): Storage {
  return active?.lend(spec) ?? new Storage(allocate(spec));
}

/** Runs the gradient of a built-in operator, which keeps none of the tensors that it makes. */
export function withRecycler(recycler: Recycler, fn: () => void): void {
  const previous = active;
  active = recycler;
  withCleanup(fn, () => (active = previous));
}

export class Recycler {
  /** How many gradients are waiting in each storage that was lent. */
  private readonly holders = new Map<Storage, number>();
  /** Those that may have no holder left. */
  private readonly suspects: Storage[] = [];
  private readonly spare = new Map<number, TypedArray["buffer"][]>();

  lend(spec: Spec): Storage | undefined {
    const bytes = byteSizeOf(spec);
    if (bytes < RECYCLED_FROM_BYTES) return undefined;
    const buffer = this.spare.get(bytes)?.pop();
    if (!buffer) countAllocation(bytes);
    const storage = new Storage(
      buffer ? new arrayClasses[spec.dtype](buffer, 0, sizeOf(spec.shape)) : allocate(spec),
    );
    this.holders.set(storage, 0);
    this.suspects.push(storage);
    return storage;
  }

  /** Counts a gradient that starts to wait in `tensor`, or with -1 stops. */
  hold({ storage }: Tensor, change: 1 | -1): void {
    const count = this.holders.get(storage);
    if (count === undefined) return;
    this.holders.set(storage, count + change);
    if (change < 0) this.suspects.push(storage);
  }

  /** User code is about to see `tensor`, and may keep it. */
  abandon({ storage }: Tensor): void {
    this.holders.delete(storage);
  }

  /** Takes back what nothing holds. */
  collect(): void {
    for (const storage of this.suspects.splice(0)) {
      if (this.holders.get(storage) !== 0) continue;
      this.holders.delete(storage);
      const { buffer } = storage.surrender();
      const sameSize = this.spare.get(buffer.byteLength) ?? [];
      this.spare.set(buffer.byteLength, sameSize);
      sameSize.push(buffer);
    }
  }
}
