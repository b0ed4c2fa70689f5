// The tensors that a backward pass needs, and the hook through which `checkpoint` drops them.

import { withCleanup } from "../../kernels/base/cleanup";
import { AutogradError } from "../../kernels/base/errors";
import { formatShape } from "../../kernels/base/shape";
import type { Op } from "../op";
import { Storage } from "../storage";
import { Tensor } from "../tensor";

/** The memory of a tensor whose values were let go. */
export const discarded = new Storage(
  () => new Error("A gradient read a value that its `reads` omits."),
);

/** A tensor that is kept for the gradient of the operation `name`. */
export class Saved {
  private readonly version: number;
  private recomputed: (() => Storage) | undefined;

  constructor(
    private readonly name: string,
    public tensor: Tensor,
  ) {
    this.version = tensor.storage.save();
  }

  get isIntact(): boolean {
    return this.tensor.storage.settledVersion() === this.version;
  }

  /** Lets go of the values, which `recomputed` gives from here on. */
  drop(recomputed: () => Storage): void {
    this.tensor = this.withStorage(discarded);
    this.recomputed = recomputed;
  }

  /** The history stays, since `createGraph` differentiates through it. */
  private withStorage(storage: Storage): Tensor {
    return Object.assign(new Tensor(storage, this.tensor), { edge: this.tensor.edge });
  }

  /**
   * A tensor that was changed in place by now is replaced with one that throws when it is read, so
   * the change is an error only if a needed gradient uses its values.
   */
  restore(): Tensor {
    if (this.recomputed) return this.withStorage(this.recomputed());
    if (this.isIntact) return this.tensor;
    const explain = (): Error =>
      new AutogradError(
        `The gradient of ${this.name} needs a tensor of shape ${formatShape(this.tensor.shape)} that ` +
          "was changed in place after the forward pass. Change it after backward(), or change a clone().",
      );
    return new Tensor(new Storage(explain), this.tensor);
  }
}

/** The part of a forward pass that is running inside `checkpoint`. */
export interface Segment {
  /** How many are open, this one included. */
  readonly depth: number;
  /** An operator is about to run. The result must be given its outputs. */
  observe(
    op: Op,
    inputs: readonly Tensor[],
    attrs: object,
    overwritten: readonly Tensor[],
  ): (outputs: readonly Tensor[]) => void;
  keep(saved: Saved): void;
}

let segment: Segment | null = null;

export function activeSegment(): Segment | null {
  return segment;
}

export function withSegment<Result>(next: Segment | null, fn: () => Result): Result {
  const previous = segment;
  segment = next;
  return withCleanup(fn, () => (segment = previous));
}

/** Keeps tensors for a backward pass, which gets them from the result. */
export function saveForBackward(name: string, tensors: readonly Tensor[]): () => Tensor[] {
  const all = tensors.map((tensor) => new Saved(name, tensor));
  if (segment) for (const saved of all) segment.keep(saved);
  return () => all.map((saved) => saved.restore());
}
