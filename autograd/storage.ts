// The memory behind a tensor and its reshapes, and the record of when it changed.

import { bytesOf, type TypedArray } from "../kernels/dtype";

let storageCount = 0;

/** Storages made after this call have an `id` that is at least the result. */
export function nextStorageId(): number {
  return storageCount;
}

export class Storage {
  readonly id = storageCount++;
  /** Counts writes in place. */
  version = 0;
  /** Counts the writes in place that the tape recorded. */
  rewrites = 0;
  /** Counts the times that user code was given the array, and so could write to it unseen. */
  exposures = 0;
  private savedForBackward = false;
  private snapshot: Uint8Array | null = null;

  /** Without values, `contents` makes the error that explains their absence. */
  constructor(private readonly contents: TypedArray | (() => Error)) {}

  get hasValues(): boolean {
    return typeof this.contents !== "function";
  }

  get values(): TypedArray {
    if (typeof this.contents === "function") throw this.contents();
    return this.contents;
  }

  /** Hands the array to user code. If a backward pass may need it, writes will be noticed. */
  expose(): TypedArray {
    const { values } = this;
    this.exposures++;
    if (this.savedForBackward) this.snapshot ??= bytesOf(values).slice();
    return values;
  }

  /** Marks the values as needed by a backward pass, and returns the version that it needs. */
  save(): number {
    this.savedForBackward = true;
    return this.settledVersion();
  }

  /** The version, counting any write since {@link expose}. */
  settledVersion(): number {
    if (this.snapshot) {
      if (!sameBytes(this.snapshot, bytesOf(this.values))) this.version++;
      this.snapshot = null;
    }
    return this.version;
  }
}

function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
