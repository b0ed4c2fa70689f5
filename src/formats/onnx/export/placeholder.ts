// Example inputs for a model that declares its own.

import { noGrad, Storage, Tensor } from "../../../../autograd";
import type { DType } from "../../../../kernels/base/dtype";
import { GradsmithError, GraphError } from "../../../../kernels/base/errors";
import type { Shape, Spec } from "../../../../kernels/base/shape";
import type { Traceable } from "../../../../passes/trace/callable";
import { trace } from "../../../../passes/trace/trace";
import { quote } from "../../../io/diagnose";
import type { Axis, ValueInfo } from "../graph";
import { dtypeOf } from "../proto/data-types";

/** An input or an output as a file declares it. One that is no tensor has no dtype. */
export interface Declared {
  readonly name: string;
  readonly dtype?: DType;
  readonly shape?: readonly Axis[];
}

/** The sizes that are tried for dynamic axes after the first, until the model takes one. */
const LIKELY_SIZES = [64, 48, 32, 224, 1];

/** A tensor that has only a shape and a dtype, which is all that tracing needs. */
export function placeholder(spec: Spec): Tensor {
  return new Tensor(new Storage(() => new GraphError("An example input has no values.")), spec);
}

export function declarationsOf(values: readonly ValueInfo[]): Declared[] {
  return values.map(({ name, type }) =>
    type?.kind === "tensor" ? { name, dtype: dtypeOf(type.type), shape: type.shape } : { name },
  );
}

/** Placeholders at which `model` can be traced: of the given `shapes`, or else for one sample. */
export function examplesFor(
  model: Traceable,
  inputs: readonly Declared[],
  shapes: ReadonlyMap<string, Shape> = new Map(),
): Tensor[] {
  const named = new Map<Axis, number | undefined>(
    inputs.flatMap(({ name, shape = [] }) =>
      shape.flatMap((axis, dim) =>
        shapes.has(name) && axis ? [[axis, shapes.get(name)?.[dim]] as const] : [],
      ),
    ),
  );
  const at = (guess: number): Tensor[] =>
    inputs.map(({ name, dtype, shape: axes }) => {
      const open = (axis: Axis, dim: number): number =>
        typeof axis === "number" ? axis : (named.get(axis) ?? (dim === 0 ? 1 : guess));
      const shape = shapes.get(name) ?? axes?.map(open);
      if (dtype && shape) return placeholder({ shape, dtype });
      throw new GraphError(
        `The input ${quote(name)} ${dtype ? "has no declared shape" : "is not a tensor"}.`,
      );
    });
  let problem: unknown;
  for (const examples of new Map(
    LIKELY_SIZES.map(at).map((each) => [each.map(({ shape }) => shape).join(";"), each]),
  ).values()) {
    try {
      noGrad(() => trace(model, examples));
      return examples;
    } catch (error) {
      if (!(error instanceof GradsmithError)) throw error;
      problem ??= error;
    }
  }
  throw problem;
}
