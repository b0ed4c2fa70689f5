// The hook through which a tracer sees operators, and what a traced function may ask of it.

import { withCleanup } from "../kernels/base/cleanup";
import type { TypedArray } from "../kernels/base/dtype";
import type { Spec } from "../kernels/base/shape";
import type { Op } from "./op";
import type { Scope } from "./scope";
import { nextStorageId } from "./storage";
import { fromValues, type Tensor } from "./tensor";

/** Stands in for the kernels while a function is traced. */
export interface Tracer {
  /** What new names start with, in place of the path of the running module. */
  prefix?: string;
  /** Whether formulas stay written out, for a user who looks for their nodes or a format that lacks them. */
  readonly keepsParts?: boolean;
  record<Attrs extends object>(
    op: Op<Attrs>,
    inputs: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[];
  /** Runs `compute`, a function that is {@link marked} as a whole. */
  mark?(name: string, inputs: readonly Tensor[], attrs: object, compute: () => Tensor[]): Tensor[];
  /** From here on, the storage of `target` holds `value`. */
  assign?(target: Tensor, value: Tensor): void;
  /** Whether the values of `tensor` will be the same on every run, and so may be read now. */
  isConstant?(tensor: Tensor): boolean;
  /** The storages with ids from `first` up to `end` were made by {@link untraced}. */
  outlive?(first: number, end: number): void;
  /** A module is about to run. */
  enter?(scope: Scope): void;
  willSetRequiresGrad?(tensor: Tensor): void;
  /** User code now has the array of a constant, and may write to it. */
  expose?(tensor: Tensor): void;
  readGrad?(tensor: Tensor): Tensor | null;
  writeGrad?(tensor: Tensor, grad: Tensor | null): void;
  feed?(name: string, spec: Spec, read: () => TypedArray): Tensor;
  guard?<Value>(read: () => Value): Value;
  /** The code read the field `key` of `owner` or, without a key, all that `owner` holds. */
  watch?(owner: object, key?: PropertyKey): void;
  effect?(run: () => void): void;
  /** A backward pass is about to call the user's code, which may keep the tensors that it sees. */
  willCallBack?(): void;
  /** Runs what it has recorded, and is from then on as if it were not there. */
  stop?(reason: string): void;
  readonly hasStopped?: boolean;
}

let tracer: Tracer | null = null;

export function activeTracer(): Tracer | null {
  return tracer?.hasStopped ? null : tracer;
}

/**
 * For code that cannot be traced, such as reading a value. Returns whether it may run as it is:
 * there is no tracer, or there was one that only defers work and has now done that work.
 */
export function canRunEagerly(reason: string): boolean {
  activeTracer()?.stop?.(reason);
  return !activeTracer();
}

/** Runs `fn` under a tracer or, with `null`, for real even in the middle of a trace. */
export function withTracer<Result>(next: Tracer | null, fn: () => Result): Result {
  const previous = tracer;
  tracer = next;
  return withCleanup(fn, () => (tracer = previous));
}

/** Runs `fn` for real, even in a trace, to make tensors that last from one call to the next. */
export function untraced<Result>(fn: () => Result): Result {
  const first = nextStorageId();
  const result = withTracer(null, fn);
  tracer?.outlive?.(first, nextStorageId());
  return result;
}

/**
 * Runs `compute`, whose results depend only on `inputs` and `attrs`. An exporter sees it as one
 * call of `name`, since a file format may have an operator for what is a composition here.
 */
export function markedAll(
  name: string,
  inputs: readonly Tensor[],
  attrs: object,
  compute: () => Tensor[],
): Tensor[] {
  return tracer?.mark ? tracer.mark(name, inputs, attrs, compute) : compute();
}

/** Like {@link markedAll}, for one result. */
export function marked(
  name: string,
  inputs: readonly Tensor[],
  attrs: object,
  compute: () => Tensor,
): Tensor {
  return tracer?.mark ? tracer.mark(name, inputs, attrs, () => [compute()])[0] : compute();
}

/** A tensor of values from JavaScript. A compiled function reads them again on every call. */
export function feed(name: string, spec: Spec, read: () => TypedArray): Tensor {
  return activeTracer()?.feed?.(name, spec, read) ?? fromValues(read(), spec.shape, spec.dtype);
}

/** A JavaScript value that decides which operators run. A trace holds only while it is the same. */
export function guard<Value>(read: () => Value): Value {
  return tracer?.guard ? tracer.guard(read) : read();
}

/** Counts the writes to the fields of all modules. Until it moves, no guard needs to read one. */
export const fieldWrites = { count: 0 };

const selfGuarding = new WeakSet<object>();

/** Declares that `object` tells a tracer itself what matters in it, so its fields need no watching. */
export function guardsItself(object: object): void {
  selfGuarding.add(object);
}

export function isSelfGuarding(object: object): boolean {
  return selfGuarding.has(object);
}

/** A change to JavaScript state. A compiled function makes it after every call. */
export function effect(run: () => void): void {
  if (tracer?.effect) tracer.effect(run);
  else run();
}
