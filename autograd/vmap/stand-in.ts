// The base of the tracers under which code for one batch size runs on another.

import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { GraphError } from "../../kernels/base/errors";
import type { Spec } from "../../kernels/base/shape";
import { execute } from "../dispatch";
import type { Scope } from "../scope";
import { Storage } from "../storage";
import { Tensor } from "../tensor";
import { activeTracer, effect, feed, guard, withTracer, type Tracer } from "../tracing";

const differs = (): Error => new GraphError("it has to read values that differ between samples.");

/**
 * The code sees tensors without values, in the shapes that it expects. Each stands for a `Batch`.
 * The tracer outside gets every hook but `mark`, whose attributes speak of those shapes.
 */
export abstract class StandInTracer<Batch> implements Tracer {
  private readonly enclosing = activeTracer();
  protected readonly batches = new WeakMap<Storage, Batch>();

  private get outer(): Tracer | null {
    return this.enclosing?.hasStopped ? null : this.enclosing;
  }

  get prefix(): string | undefined {
    return this.outer?.prefix;
  }

  set prefix(prefix: string | undefined) {
    if (this.outer) this.outer.prefix = prefix;
  }

  abstract record(...call: Parameters<Tracer["record"]>): Tensor[];

  /** See {@link acrossSamples}. */
  abstract across(x: Tensor, fn: (all: Tensor) => Tensor): Tensor;

  /** Runs `fn` as if this tracer were not there. */
  outside<Result>(fn: () => Result): Result {
    return withTracer(this.outer, fn);
  }

  protected standInFor(batch: Batch, spec: Spec): Tensor {
    const storage = new Storage(differs);
    this.batches.set(storage, batch);
    return new Tensor(storage, spec);
  }

  /** Applies an operator whose inputs all samples share. */
  protected passOn(...call: Parameters<Tracer["record"]>): Tensor[] {
    return this.outer?.record(...call) ?? execute(...call);
  }

  assign(target: Tensor, value: Tensor): void {
    if (this.batches.has(target.storage) || this.batches.has(value.storage)) throw differs();
    if (this.outer?.assign) this.outer.assign(target, value);
    else bytesOf(target.storage.values).set(bytesOf(value.storage.values));
  }

  isConstant(tensor: Tensor): boolean {
    return !this.batches.has(tensor.storage) && (this.outer?.isConstant?.(tensor) ?? true);
  }

  outlive(first: number, end: number): void {
    this.outer?.outlive?.(first, end);
  }

  enter(scope: Scope): void {
    this.outer?.enter?.(scope);
  }

  watch(owner: object, key?: PropertyKey): void {
    this.outer?.watch?.(owner, key);
  }

  expose(tensor: Tensor): void {
    this.outer?.expose?.(tensor);
  }

  willSetRequiresGrad(tensor: Tensor): void {
    if (!this.batches.has(tensor.storage)) this.outer?.willSetRequiresGrad?.(tensor);
  }

  readGrad(tensor: Tensor): Tensor | null {
    return this.batches.has(tensor.storage) ? tensor.storedGrad : this.outside(() => tensor.grad);
  }

  writeGrad(tensor: Tensor, grad: Tensor | null): void {
    if (this.batches.has(tensor.storage)) tensor.storedGrad = grad;
    else if (grad && this.batches.has(grad.storage)) throw differs();
    else this.outside(() => (tensor.grad = grad));
  }

  willCallBack(): void {
    this.outer?.willCallBack?.();
  }

  /** Only the tracer outside can stop. Stand-ins never get values. */
  stop(reason: string): void {
    this.outer?.stop?.(reason);
  }

  feed(name: string, spec: Spec, read: () => TypedArray): Tensor {
    return this.outside(() => feed(name, spec, read));
  }

  guard<Value>(read: () => Value): Value {
    return this.outside(() => guard(read));
  }

  effect(run: () => void): void {
    this.outside(() => effect(run));
  }
}

/** Applies `fn`, which keeps the first axis, to all samples of `x` together, as BatchNorm needs. */
export function acrossSamples(x: Tensor, fn: (all: Tensor) => Tensor): Tensor {
  const tracer = activeTracer();
  return tracer instanceof StandInTracer ? tracer.across(x, fn) : fn(x);
}
