// The memory behind a tensor and its reshapes, and the record of when it changed.

import { bytesOf, type TypedArray } from "../kernels/base/dtype";
import { GradsmithError } from "../kernels/base/errors";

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
  /** The latest of those rewrites whose target had needed no gradient until then. */
  joinedTapeAt = 0;
  /** Counts the times that user code was given the array, and so could write to it unseen. */
  exposures = 0;
  /** Whether nothing will ever write to it, so that a trace needs no copy. */
  isFinal = false;
  /** What an operator has made of the values. It is dropped when they change or start to train. */
  derived: object | null = null;
  private savedForBackward = false;
  private snapshot: Uint8Array | null = null;
  /** What {@link lend} last gave, while it still shares this memory. */
  private lent: { values: TypedArray } | null = null;
  private length: number;

  /** Without values, `contents` makes the error that explains their absence. */
  constructor(private contents: TypedArray | (() => Error)) {
    this.length = typeof contents === "function" ? 0 : contents.length;
  }

  get hasValues(): boolean {
    return typeof this.contents !== "function";
  }

  /** Whether no write can go unseen, and no backward pass has ever needed the values. */
  get isSettled(): boolean {
    return this.exposures === 0 && !this.savedForBackward;
  }

  get values(): TypedArray {
    if (typeof this.contents === "function") throw this.contents();
    if (this.contents.length === this.length) return this.contents;
    throw new GradsmithError(
      "The memory of this tensor was transferred away. Transfer a copy, such as data().slice().",
    );
  }

  /** Gives values to a storage that had none. */
  protected setValues(values: TypedArray): void {
    [this.contents, this.length] = [values, values.length];
  }

  /** The values as they are now, whatever is written later. They are copied on the first write. */
  lend(): { readonly values: TypedArray } {
    if (this.exposures > 0) return { values: this.values.slice() };
    return (this.lent ??= { values: this.values });
  }

  /** Call this before a write in place. */
  willChange(): void {
    this.version++;
    this.recall();
  }

  private recall(): void {
    if (this.lent) this.lent.values = this.lent.values.slice();
    this.lent = this.derived = null;
  }

  /** Gives up the array for reuse. A later read is a bug, and throws. */
  surrender(): TypedArray {
    const { values } = this;
    this.contents = () => new Error("A temporary of a backward pass was read after its reuse.");
    return values;
  }

  /** Hands the array to user code. If a backward pass may need it, writes will be noticed. */
  expose(): TypedArray {
    const { values } = this;
    this.exposures++;
    this.recall();
    if (this.savedForBackward) this.snapshot ??= bytesOf(values).slice();
    return values;
  }

  /** Marks the values as needed by a backward pass, and returns the version that it needs. */
  save(): number {
    this.savedForBackward = true;
    this.derived = null;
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

function asWords(bytes: Uint8Array): Int32Array {
  return new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
}

/** Compares two arrays of one length, four bytes at a time where it can. */
export function sameBytes(first: Uint8Array, second: Uint8Array): boolean {
  const aligned = (first.length | first.byteOffset | second.byteOffset) % 4 === 0;
  const [a, b] = aligned ? [asWords(first), asWords(second)] : [first, second];
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
