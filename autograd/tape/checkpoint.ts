// Activation checkpointing. The tape is recorded as ever, but of the values that it would keep, only
// the operators that made them are kept. No JavaScript runs twice, and neither does a write in place.

import { ArgumentError } from "../../kernels/base/errors";
import type { Shape } from "../../kernels/base/shape";
import { checkFunction, kindOf } from "../arguments/checks";
import { apply, applyAll } from "../dispatch";
import type { Op } from "../op";
import { barrier, collective } from "../ops/layout";
import type { Storage } from "../storage";
import { Tensor } from "../tensor";
import { activeTracer } from "../tracing";
import { shaped } from "../vmap/batching";
import { activeRecycler, type Recycler } from "./recycling";
import { activeSegment, Saved, withSegment, type Segment } from "./saved";
import { isGradEnabled, withGradMode } from "./tape";

/** One call of an operator, with where each of its inputs comes from. */
interface Call {
  readonly position: number;
  readonly op: Op;
  readonly attrs: object;
  readonly inputs: readonly { readonly source: Given | Computed; readonly shape: Shape }[];
  readonly outputs: Computed[];
}

/** A value that the function read, but did not compute. */
interface Given {
  saved: Saved;
  /** Set for what a plan must not take for the same value when it is read again. */
  readonly barrier?: { readonly depth: number };
}

interface Computed {
  readonly call: Call;
  /** How many gradients read it. */
  readers: number;
  cached?: Cached;
}

/** A value from when it is computed again until its gradients have read it. */
interface Cached {
  readonly tensor: Tensor;
  unread: number;
  /** The backward pass that then takes its memory back, unless user code has seen it. */
  readonly recycler: Recycler | null;
}

/** The calls that `target` takes, in order, from what is given or cached. */
function callsFor(target: Computed): Call[] {
  const calls = new Set([target.call]);
  for (const { inputs } of calls) {
    for (const { source } of inputs) if ("call" in source && !source.cached) calls.add(source.call);
  }
  return [...calls].sort((a, b) => a.position - b.position);
}

/** Computes `target` again, and caches what other gradients will read of the values on the way. */
function recompute(target: Computed): void {
  const recycler = activeRecycler();
  const made = new Map<Given | Computed, Tensor>();
  const valueOf = (source: Given | Computed): Tensor => {
    const known = made.get(source);
    if (known) return known;
    if ("call" in source) return source.cached?.tensor as Tensor;
    const tensor = source.saved.restore();
    made.set(source, source.barrier ? apply(barrier, [tensor], source.barrier) : tensor);
    return valueOf(source);
  };
  for (const { op, attrs, inputs, outputs } of callsFor(target)) {
    const tensors = inputs.map(({ source, shape }) => shaped(valueOf(source), shape));
    applyAll(op, tensors, attrs).forEach((tensor, i) => {
      const output = outputs[i];
      made.set(output, tensor);
      if (output.readers === 0 || output.cached) return;
      output.cached = { tensor, unread: output.readers, recycler };
      recycler?.hold(tensor, 1);
    });
  }
}

/** The memory of `value`, for one of its readers. */
function read(value: Computed): Storage {
  if (!value.cached) withSegment(null, () => withGradMode(false, () => recompute(value)));
  const cached = value.cached as Cached;
  const { tensor, recycler } = cached;
  if (recycler !== activeRecycler()) recycler?.abandon(tensor);
  if (--cached.unread === 0) {
    value.cached = undefined;
    recycler?.hold(tensor, -1);
  }
  return tensor.storage;
}

/** What one call of {@link checkpoint} sees of its function. */
class Recording implements Segment {
  readonly depth: number;
  private readonly outer = activeSegment();
  private readonly tracer = activeTracer();
  /** Where the values of each storage came from, when it had that version. */
  private readonly sources = new WeakMap<Storage, { source: Given | Computed; version: number }>();
  private readonly given: Given[] = [];
  private readonly saved: Saved[] = [];
  private calls = 0;

  constructor(private readonly args: readonly Tensor[]) {
    this.depth = (this.outer?.depth ?? 0) + 1;
  }

  private known(storage: Storage): Given | Computed | undefined {
    const { source, version } = this.sources.get(storage) ?? {};
    // Whoever has had the array from data() may have written to it.
    const isOpen = source && "call" in source && storage.exposures > 0;
    return version === storage.version && !isOpen ? source : undefined;
  }

  private sourceOf(tensor: Tensor): Given | Computed {
    const { storage } = tensor;
    const known = this.known(storage);
    if (known) return known;
    // Weights and constants pass as they are, so that a plan still folds what depends only on them.
    const varies = !storage.hasValues || this.args.some((arg) => arg.storage === storage);
    const source = {
      saved: new Saved("checkpoint", tensor),
      barrier: this.tracer && varies ? { depth: this.depth } : undefined,
    };
    this.given.push(source);
    this.sources.set(storage, { source, version: storage.version });
    return source;
  }

  observe(
    op: Op,
    tensors: readonly Tensor[],
    attrs: object,
    overwritten: readonly Tensor[],
  ): (outputs: readonly Tensor[]) => void {
    const tracer = activeTracer();
    // Under vmap an operator comes by twice, and what `untraced` makes is no part of a trace.
    const isOwn = op !== collective && tracer === (this.tracer?.hasStopped ? null : this.tracer);
    const inputs = (isOwn ? tensors : []).map((tensor) => ({
      shape: tensor.shape,
      source: this.sourceOf(tensor),
    }));
    for (const target of overwritten) {
      const old = this.known(target.storage);
      if (old && "saved" in old)
        old.saved = new Saved(
          "checkpoint",
          withGradMode(false, () => target.clone()),
        );
    }
    const tellOuter = this.outer?.observe(op, tensors, attrs, overwritten);
    return (outputs) => {
      tellOuter?.(outputs);
      if (!isOwn || (tracer && outputs[0].storage.hasValues)) return;
      const call: Call = { position: this.calls++, op, attrs, inputs, outputs: [] };
      for (const { storage } of outputs) {
        const source = { call, readers: 0 };
        call.outputs.push(source);
        this.sources.set(storage, { source, version: storage.version });
      }
    };
  }

  keep(saved: Saved): void {
    this.saved.push(saved);
  }

  /** Drops the values that can be computed again, but for `results`, which the caller holds anyway. */
  finish(results: readonly Tensor[]): void {
    for (const { storage } of results) this.sources.delete(storage);
    for (const saved of this.saved) {
      const source = saved.isIntact && this.known(saved.tensor.storage);
      if (source && "call" in source) {
        source.readers++;
        saved.drop(readerOf(source));
      } else {
        this.outer?.keep(saved);
      }
    }
    for (const { saved } of this.given) this.outer?.keep(saved);
  }
}

/** It is made apart from the recording, whose tensors it would otherwise keep alive. */
const readerOf = (value: Computed) => (): Storage => read(value);

const tensorsAmong = (values: readonly unknown[]): Tensor[] =>
  values.flat().filter((value) => value instanceof Tensor);

/**
 * Returns `fn(...args)`, but keeps none of the activations inside it: the backward pass computes them
 * again. The gradients are the same, for the tensors that `fn` closes over too. Dropout drops the
 * same elements, and running statistics are updated once.
 *
 * @param fn Any part of a forward pass, such as `(x) => block.forward(x)`. It is called once.
 */
export function checkpoint<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  ...args: Args
): Result {
  checkFunction("checkpoint", "its first argument", fn);
  // An exporter marks functions, and has no backward pass to save memory for.
  if (!isGradEnabled() || activeTracer()?.mark) return fn(...args);
  const recording = new Recording(tensorsAmong(args));
  const result = withSegment(recording, () => fn(...args));
  if (kindOf(result) === "Promise") {
    throw new ArgumentError(
      "checkpoint expects a synchronous function, got one that returned a promise.",
    );
  }
  recording.finish(tensorsAmong([result]));
  return result;
}
