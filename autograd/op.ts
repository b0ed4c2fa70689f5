// The operator table. The tape, the tracer, the passes and the exporters all read this one table.

import type { Shape, Spec } from "../kernels/base/shape";
import type { Given } from "./arguments/inference";
import type { Axes } from "./axes";
import type { LazyGradient, Tensor } from "./tensor";

export interface OpDefinition<Attrs> {
  /** The shapes and dtypes of the outputs. Throws if the operator cannot take these inputs. */
  infer(inputs: readonly Spec[], attrs: Attrs, name: string): Spec | Spec[];
  /** Which axes are independent, and how the others are read. `axes.ts` has the notation. */
  axes(
    inputs: readonly Shape[],
    attrs: Given<Attrs>,
    outputs: readonly Shape[],
  ): string | Axes<Given<Attrs>>;
  /**
   * The memory that outputs share with inputs. A view is its input's storage, and has no kernel. An
   * elementwise kernel may write over any input of the output's size and dtype. A list has the input
   * that each output may be written over.
   */
  readonly aliasing: "none" | "view" | "elementwise" | readonly (number | null)[];
  /** Whether its outputs start on a cache line. Such arrays are views, so no user may be given one. */
  readonly aligned?: boolean;
  /** Whether it turns a key into random numbers, of the shape in its attributes. */
  readonly random?: boolean;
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
  /** The same bits in a quicker way, if there is one, for a call that is neither recorded nor traced. */
  shortcut?(inputs: readonly Tensor[], attrs: Attrs): Tensor[] | undefined;
}

export interface Op<Attrs = object> extends OpDefinition<Attrs> {
  readonly name: string;
  readonly view: boolean;
}

const table = new Map<string, Op>();

/** Every operator, by name. */
export const opTable: ReadonlyMap<string, Op> = table;

export function defineOp<Attrs extends object = object>(
  name: string,
  definition: OpDefinition<Attrs>,
): Op<Attrs> {
  const { infer, axes, aliasing, aligned, random } = definition;
  const { grad, gradOfAll, reads = "inputs", decompose, shortcut } = definition;
  const view = aliasing === "view";
  const op = {
    name,
    infer,
    axes,
    aliasing,
    view,
    aligned,
    random,
    grad,
    gradOfAll,
    reads,
    decompose,
    shortcut,
  };
  table.set(name, op);
  return op;
}

export function inferOutputs<Attrs>(op: Op<Attrs>, inputs: readonly Spec[], attrs: Attrs): Spec[] {
  const specs = op.infer(inputs, attrs, op.name);
  return Array.isArray(specs) ? specs : [specs];
}
