// vmap: runs a function that is written for one sample on a batch of them.

import type { Shape, Spec } from "../../kernels/base/shape";
import type { Dims } from "../axes";
import type { Op } from "../op";
import { Tensor } from "../tensor";
import { withTracer } from "../tracing";
import { applyToBatch, folded, shaped, unfolded, type Operand } from "./batching";
import { acrossSamples, StandInTracer } from "./stand-in";

export { acrossSamples, StandInTracer };

/** Runs code for one sample on `count` of them. */
class BatchTracer extends StandInTracer<Tensor> {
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

  record(op: Op, given: readonly Tensor[], attrs: object, specs: readonly Spec[]): Tensor[] {
    const inputs = given.map((input) => this.operand(input));
    if (!inputs.some(({ varies }) => varies) && !op.random) {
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

/**
 * Calls `fn` once for all `count` samples, which lie along `dims` of `args`. An argument without a
 * dimension is shared. Each tensor among the results gets the samples as a new first axis. Calls may
 * nest, and be traced.
 */
export function vmap<Arg, Result>(
  fn: (args: (Arg | Tensor)[]) => readonly Result[],
  args: readonly Arg[],
  dims: Dims,
  count: number,
): (Result | Tensor)[] {
  const tracer = new BatchTracer(count);
  const samples = args.map((x, i) => {
    const dim = dims[i];
    if (dim === undefined || !(x instanceof Tensor)) return x;
    const shape = x.shape.toSpliced(dim, 1);
    return tracer.standIn(shaped(dim === 0 ? x : x.movedim(dim, 0), folded(count, shape)), shape);
  });
  return withTracer(tracer, () => fn(samples)).map((y) =>
    y instanceof Tensor ? unfolded(count, tracer.operand(y)) : y,
  );
}
