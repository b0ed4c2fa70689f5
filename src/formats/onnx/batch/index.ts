// Runs a model that was exported for one sample on many. Each gets what it would get alone.

import { noGrad, stack, Tensor, withTracer } from "../../../../autograd";
import { GradsmithError, ShapeError } from "../../../../kernels/errors";
import { formatShape, sameShape, type Shape } from "../../../../kernels/shape";
import { trace } from "../../../../passes/trace";
import { quote } from "../../diagnose";
import { describeNode, graphsIn, type Axis, type OnnxGraph, type ValueInfo } from "../graph";
import type { Value } from "../values";
import { unfolded } from "./rules";
import { BatchTracer } from "./tracer";

/** How many input shapes are remembered as fitting a dynamic batch axis or not. */
const MAX_VERDICTS = 256;

/** Checks the inputs, and runs the graph. */
export type Run = (inputs: readonly unknown[], training: boolean) => Value[];

const isRecurrent = ({ type }: { type: string }): boolean => ["RNN", "GRU", "LSTM"].includes(type);

/** The operators between a recurrent node and the model's input or output of its state. */
const JOINING = ["Concat", "Identity", "Slice", "Split", "Cast"];

const declaredShape = ({ type }: ValueInfo): readonly Axis[] =>
  (type?.kind === "tensor" && type.shape) || [];

/** The values that have their batch second: the sequences and states of recurrent nodes. */
function timeMajorValues({ nodes }: OnnxGraph): Set<string> {
  const names = new Set<string>();
  for (const { inputs, outputs, attributes } of nodes.filter(isRecurrent)) {
    if (attributes.get("layout")?.value) continue;
    for (const name of [inputs[0], inputs[5], inputs[6], ...outputs.slice(1)]) names.add(name);
  }
  const joins = nodes.filter(({ type }) => JOINING.includes(type));
  for (const { inputs, outputs } of [...joins, ...joins.toReversed()]) {
    const linked = [inputs[0], ...outputs];
    if (linked.some((name) => names.has(name))) linked.forEach((name) => names.add(name));
  }
  return names;
}

export class Batching {
  private readonly timeMajor: ReadonlySet<string>;
  /** Whether a Reshape has a 1 written into it that may be the batch. */
  private readonly mayHideBatch: boolean;
  private readonly verdicts = new Map<string, boolean>();

  constructor(
    private readonly graph: OnnxGraph,
    private readonly runOnce: Run,
  ) {
    this.timeMajor = timeMajorValues(graph);
    this.mayHideBatch = graph.nodes.some(({ type, inputs: [data, target] }) => {
      const sizes = type === "Reshape" && graph.initializers.get(target)?.storage.values;
      return sizes instanceof BigInt64Array && sizes.includes(1n) && !graph.initializers.has(data);
    });
  }

  /** Whether the graph fails on these inputs, or gives one row where it declares a batch. */
  private hidesBatch(inputs: readonly unknown[]): boolean {
    if (!this.mayHideBatch || !inputs.every((input) => input instanceof Tensor)) return false;
    const key = inputs.map(({ shape }) => shape).join(";");
    if (this.verdicts.size > MAX_VERDICTS) this.verdicts.clear();
    if (!this.verdicts.has(key)) {
      const batches = this.graph.inputs.map((input) => declaredShape(input)[0]);
      const losesBatch = (value: Value, i: number): boolean => {
        const [axis] = declaredShape(this.graph.outputs[i]);
        const isBatch = typeof axis === "string" && batches.includes(axis);
        return isBatch && value instanceof Tensor && value.shape[0] === 1;
      };
      const probe = (...given: Tensor[]): void => {
        this.verdicts.set(key, this.runOnce(given, false).some(losesBatch));
      };
      try {
        noGrad(() => trace(probe, inputs));
      } catch (error) {
        this.verdicts.set(key, error instanceof ShapeError);
      }
    }
    return this.verdicts.get(key) === true;
  }

  /** The number of samples and each input's batch axis, unless the graph takes the inputs as they are. */
  split(inputs: readonly unknown[]): [number, (number | undefined)[]] | undefined {
    const open = this.graph.inputs.map((info, i) => {
      const [given, declared] = [inputs[i], declaredShape(info)];
      if (!(given instanceof Tensor) || given.ndim !== declared.length) return undefined;
      const axis = given.ndim === 3 && this.timeMajor.has(info.name) ? 1 : 0;
      const [size, fixed] = [given.shape[axis], typeof declared[axis] === "number"];
      return size > 1 && (!fixed || declared[axis] === 1) ? { axis, size, fixed } : undefined;
    });
    const first = open.find((each) => each?.fixed) ?? open.find(Boolean);
    if (!first || (!first.fixed && !this.hidesBatch(inputs))) return undefined;
    return [first.size, open.map((each) => (each?.size === first.size ? each.axis : undefined))];
  }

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

  /** Each output as `[count, ...shape]`, unless it is not a tensor. */
  private together(
    inputs: readonly unknown[],
    count: number,
    axes: readonly (number | undefined)[],
    training: boolean,
  ): (Tensor | undefined)[] {
    const tracer = new BatchTracer(count);
    const samples = inputs.map((input, i) => {
      const axis = axes[i];
      if (axis === undefined) return input;
      const { shape } = input as Tensor;
      const batch = axis === 0 ? (input as Tensor) : (input as Tensor).movedim(axis, 0);
      return tracer.standIn(batch, shape.with(axis, 1));
    });
    return withTracer(tracer, () => this.runOnce(samples, training)).map((value) =>
      value instanceof Tensor ? unfolded(count, tracer.operand(value)) : undefined,
    );
  }

  /** The same for a model whose shapes or branches depend on values. */
  private inTurn(
    inputs: readonly unknown[],
    count: number,
    axes: readonly (number | undefined)[],
    training: boolean,
  ): (Tensor | undefined)[] {
    const results = Array.from({ length: count }, (_, sample) => {
      const pick = (input: unknown, axis: number | undefined): unknown =>
        axis === undefined ? input : (input as Tensor).narrow(axis, sample, 1);
      return this.runOnce(
        inputs.map((input, i) => pick(input, axes[i])),
        training,
      );
    });
    return results[0].map((_, output) => {
      const values = results.map((each) => each[output]);
      if (!values.every((value) => value instanceof Tensor)) return undefined;
      const shapes: Shape[] = values.map(({ shape }) => shape);
      if (shapes.every((shape) => sameShape(shape, shapes[0]))) return stack(values);
      throw this.refusal(output, count, "has another shape for each sample");
    });
  }

  run(inputs: readonly unknown[], training: boolean): Value[] {
    const batch = this.split(inputs);
    if (!batch) return this.runOnce(inputs, training);
    let outputs: (Tensor | undefined)[];
    try {
      outputs = this.together(inputs, ...batch, training);
    } catch (error) {
      // In training, BatchNorm would see each sample alone, and give other numbers.
      const hasNorm = graphsIn(this.graph).some(({ nodes }) =>
        nodes.some(({ type }) => type === "BatchNormalization"),
      );
      if (!(error instanceof GradsmithError) || error instanceof ShapeError) throw error;
      if (!training || !hasNorm) outputs = this.inTurn(inputs, ...batch, training);
      else {
        error.message +=
          " The model was exported for a batch of 1, so this node makes it run one sample at a " +
          "time, which BatchNormalization cannot do in training mode.";
        throw error;
      }
    }
    return outputs.map((all, i) => {
      if (all) return this.join(i, all);
      throw this.refusal(i, batch[0], "is not a tensor");
    });
  }
}
