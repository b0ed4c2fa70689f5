// The tracers under which code for one batch size runs on another.

import {
  activeTracer,
  effect,
  execute,
  feed,
  guard,
  Storage,
  Tensor,
  withTracer,
  type Op,
  type Scope,
  type Tracer,
} from "../../../../autograd";
import { bytesOf, type TypedArray } from "../../../../kernels/base/dtype";
import { GraphError } from "../../../../kernels/base/errors";
import type { Shape, Spec } from "../../../../kernels/base/shape";
import { applyToBatch, folded, isRandom, shaped, type Operand } from "./rules";

const differs = (): Error => new GraphError("it has to read values that differ between samples.");

/** The code sees tensors without values, in the shapes that it expects. Each stands for a `Batch`. */
export abstract class StandInTracer<Batch> implements Tracer {
  protected readonly outer = activeTracer();
  protected readonly batches = new WeakMap<Storage, Batch>();

  get prefix(): string | undefined {
    return this.outer?.prefix;
  }

  set prefix(prefix: string | undefined) {
    if (this.outer) this.outer.prefix = prefix;
  }

  abstract record<Attrs extends object>(
    op: Op<Attrs>,
    given: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[];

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
  protected passOn<Attrs extends object>(
    op: Op<Attrs>,
    given: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    return this.outer?.record(op, given, attrs, specs) ?? execute(op, given, attrs, specs);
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

/** Runs code for one sample on `count` of them. */
export class BatchTracer extends StandInTracer<Tensor> {
  constructor(readonly count: number) {
    super();
  }

  /** What stands for `batch`, which holds samples of `shape` one after the other. */
  standIn(batch: Tensor, shape: Shape): Tensor {
    return this.standInFor(batch, { shape, dtype: batch.dtype });
  }

  operand(given: Tensor): Operand {
    const { shape, storage } = given;
    const batch = this.batches.get(storage);
    const tensor = batch ? this.outside(() => shaped(batch, folded(this.count, shape))) : given;
    return { shape, tensor, varies: batch !== undefined };
  }

  record<Attrs extends object>(
    op: Op<Attrs>,
    given: readonly Tensor[],
    attrs: Attrs,
    specs: readonly Spec[],
  ): Tensor[] {
    const inputs = given.map((input) => this.operand(input));
    if (!inputs.some(({ varies }) => varies) && !isRandom(op)) {
      return this.passOn(op, given, attrs, specs);
    }
    const outputs = this.outside(() =>
      applyToBatch({ op, inputs, attrs, specs, count: this.count }),
    );
    return outputs.map((batch, i) => this.standIn(batch, specs[i].shape));
  }

  across(x: Tensor, fn: (all: Tensor) => Tensor): Tensor {
    const { tensor, varies } = this.operand(x);
    const y = this.outside(() => acrossSamples(tensor, fn));
    return varies ? this.standIn(y, y.shape.with(0, x.shape[0])) : y;
  }
}

/** Applies `fn`, which keeps the first axis, to all samples of `x` together, as BatchNorm needs. */
export function acrossSamples(x: Tensor, fn: (all: Tensor) => Tensor): Tensor {
  const tracer = activeTracer();
  return tracer instanceof StandInTracer ? tracer.across(x, fn) : fn(x);
}
