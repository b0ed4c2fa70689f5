// Runs a model that was exported for one sample on many. Each gets what it would get alone.

import { stack, Tensor, vmap } from "../../../../autograd";
import { GradsmithError, ShapeError } from "../../../../kernels/base/errors";
import { formatShape, sameShape, type Shape } from "../../../../kernels/base/shape";
import { quote } from "../../../io/diagnose";
import { describeNode, graphsIn, type OnnxGraph } from "../graph";
import type { Value } from "../values";
import type { Run, Split } from "./hidden";

/** Each output as `[count, ...shape]`, unless it is not a tensor. */
type Stacked = (Tensor | undefined)[];

export class SingleSamples {
  /** `timeMajor` names the values that have their batch second. */
  constructor(
    private readonly graph: OnnxGraph,
    private readonly runOnce: Run,
    private readonly timeMajor: ReadonlySet<string>,
  ) {}

  private refusal(output: number, count: number, problem: string): ShapeError {
    const { name } = this.graph.outputs[output];
    const node = this.graph.nodes.find(({ outputs }) => outputs.includes(name));
    return new ShapeError(
      `${node ? `${describeNode(node)}: ` : ""}the model was exported for a batch of 1, and cannot ` +
        `run on ${count}: its output ${quote(name)} ${problem}. Run the samples one at a time, or ` +
        "cut() the model before this node.",
    );
  }

  /** From `[count, ...shape]`, the output with `count` in place of its batch of 1. */
  private join(output: number, all: Tensor): Tensor {
    const [count, ...shape] = all.shape;
    const isState = shape.length === 3 && this.timeMajor.has(this.graph.outputs[output].name);
    const axis = isState ? 1 : shape.indexOf(1);
    if (shape[axis] !== 1 || (axis > 0 && axis === shape.length - 1)) {
      throw this.refusal(output, count, `of shape ${formatShape(shape)} has no batch axis`);
    }
    return axis === 0 ? all.flatten(0, 1) : all.squeeze(axis + 1).movedim(0, axis);
  }

  private together(inputs: readonly unknown[], { count, axes }: Split, training: boolean): Stacked {
    // Each sample keeps its batch axis of 1.
    const split = inputs.map((x, i) =>
      axes[i] === undefined ? x : (x as Tensor).unsqueeze(axes[i] + 1),
    );
    return vmap((samples) => this.runOnce(samples, training), split, axes, count).map((value) =>
      value instanceof Tensor ? value : undefined,
    );
  }

  /** The same for a model whose shapes or branches depend on values. */
  private inTurn(inputs: readonly unknown[], { count, axes }: Split, training: boolean): Stacked {
    const results = Array.from({ length: count }, (_, sample) => {
      const own = inputs.map((x, i) =>
        axes[i] === undefined ? x : (x as Tensor).narrow(axes[i], sample, 1),
      );
      return this.runOnce(own, training);
    });
    return results[0].map((_, output) => {
      const values = results.map((each) => each[output]);
      if (!values.every((value) => value instanceof Tensor)) return undefined;
      const shapes: Shape[] = values.map(({ shape }) => shape);
      if (shapes.every((shape) => sameShape(shape, shapes[0]))) return stack(values);
      throw this.refusal(output, count, "has another shape for each sample");
    });
  }

  /** The outputs of a model that was exported for one sample. */
  run(inputs: readonly unknown[], split: Split, training: boolean): Value[] {
    let outputs: Stacked;
    try {
      outputs = this.together(inputs, split, training);
    } catch (error) {
      // In training, BatchNorm would see each sample alone, and give other numbers.
      const hasNorm = graphsIn(this.graph).some(({ nodes }) =>
        nodes.some(({ type }) => type === "BatchNormalization"),
      );
      if (!(error instanceof GradsmithError) || error instanceof ShapeError) throw error;
      if (!training || !hasNorm) outputs = this.inTurn(inputs, split, training);
      else {
        error.message +=
          " The model was exported for a batch of 1, so this node makes it run one sample at a " +
          "time, which BatchNormalization cannot do in training mode.";
        throw error;
      }
    }
    return outputs.map((all, i) => {
      if (all) return this.join(i, all);
      throw this.refusal(i, split.count, "is not a tensor");
    });
  }
}
