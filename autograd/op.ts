// The operator table. The tape, the tracer, the passes and the exporters all read this one table.

import type { Spec } from "../kernels/base/shape";
import type { LazyGradient, Tensor } from "./tensor";

export interface OpDefinition<Attrs> {
  /** The shapes and dtypes of the outputs. Throws if the operator cannot take these inputs. */
  infer(inputs: readonly Spec[], attrs: Attrs, name: string): Spec | Spec[];
  /**
   * The gradient of each input, from that of the first output; later outputs have none. The
   * backward pass sums each over its broadcast dimensions.
   */
  grad?(
    g: Tensor,
    inputs: readonly Tensor[],
    outputs: readonly Tensor[],
    attrs: Attrs,
  ): readonly LazyGradient[];
  /** In place of `grad`, where all outputs but the last have gradients. Any of those may be absent. */
  gradOfAll?(
    grads: readonly (Tensor | null)[],
    inputs: readonly Tensor[],
    outputs: readonly Tensor[],
    attrs: Attrs,
  ): readonly LazyGradient[];
  /** The values that `grad` reads, by default the inputs. Of the rest, only shapes are kept. */
  readonly reads?: "inputs" | "outputs" | "both" | "shapes";
  /**
   * The same results from simpler operators, used whenever the tape is recording. This is how a
   * fused kernel without a `grad` of its own is differentiated.
   */
  decompose?(inputs: readonly Tensor[], attrs: Attrs): Tensor[] | undefined;
  /** A view shares the storage of its input. Any other operator has a kernel of its name. */
  readonly view?: boolean;
}

export interface Op<Attrs = object> extends OpDefinition<Attrs> {
  readonly name: string;
}

const table = new Map<string, Op>();

/** Every operator, by name. */
export const opTable: ReadonlyMap<string, Op> = table;

export function defineOp<Attrs extends object = object>(
  name: string,
  definition: OpDefinition<Attrs>,
): Op<Attrs> {
  const { infer, grad, gradOfAll, reads = "inputs", decompose, view = false } = definition;
  const op = { name, infer, grad, gradOfAll, reads, decompose, view };
  table.set(name, op);
  return op;
}

export function inferOutputs<Attrs>(op: Op<Attrs>, inputs: readonly Spec[], attrs: Attrs): Spec[] {
  const specs = op.infer(inputs, attrs, op.name);
  return Array.isArray(specs) ? specs : [specs];
}
