// Runs a model that was exported for one batch size on another.

import { Tensor, withTracer } from "../../../../autograd";
import { GraphError, ShapeError } from "../../../../kernels/base/errors";
import { formatShape } from "../../../../kernels/base/shape";
import { quote } from "../../../io/diagnose";
import { placeholder } from "../export/placeholder";
import { declaredShape, isRecurrent, type OnnxGraph, type ValueInfo } from "../graph";
import { Sequence, type Value } from "../values";
import { HiddenBatch, shapesOf, withCount, type Axes, type Run, type Split } from "./hidden";
import { ResizingTracer, TiedToBatch } from "./resizing";
import { SingleSamples } from "./singles";

/** How many input shapes are remembered as fitting a dynamic batch axis or not. */
const MAX_VERDICTS = 256;

const areTensors = (inputs: readonly unknown[]): inputs is Tensor[] =>
  inputs.every((input) => input instanceof Tensor);

/** The operators between a recurrent node and the model's input or output of its state. */
const JOINING = ["Concat", "Identity", "Slice", "Split", "Cast"];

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
  private readonly hidden: HiddenBatch;
  private readonly singles: SingleSamples;
  private readonly verdicts = new Map<string, number | undefined>();

  constructor(
    private readonly graph: OnnxGraph,
    private readonly runOnce: Run,
  ) {
    this.timeMajor = timeMajorValues(graph);
    this.hidden = new HiddenBatch(graph, runOnce);
    this.singles = new SingleSamples(graph, runOnce, this.timeMajor);
  }

  /** Where an input or an output would have its batch. */
  private usualAxis(info: ValueInfo): number {
    return declaredShape(info).length === 3 && this.timeMajor.has(info.name) ? 1 : 0;
  }

  /** What `find` gives, which depends only on `question` and the shapes of the inputs. */
  private remembered(
    question: string,
    inputs: readonly Tensor[],
    find: () => number | undefined,
  ): number | undefined {
    const key = [question, ...inputs.map(({ shape }) => shape)].join(";");
    if (this.verdicts.size > MAX_VERDICTS) this.verdicts.clear();
    if (!this.verdicts.has(key)) this.verdicts.set(key, find());
    return this.verdicts.get(key);
  }

  /** The split for a model that declares a batch of 1, or a dynamic one. */
  private splitOpen(inputs: readonly unknown[]): Split | undefined {
    const open = this.graph.inputs.map((info, i) => {
      const [given, declared, axis] = [inputs[i], declaredShape(info), this.usualAxis(info)];
      if (!(given instanceof Tensor) || given.ndim !== declared.length) return undefined;
      const [size, fixed] = [given.shape[axis], typeof declared[axis] === "number"];
      return (fixed ? declared[axis] === 1 && size > 1 : size > 0)
        ? { axis, size, fixed }
        : undefined;
    });
    const first =
      open.find((each) => each?.fixed) ??
      open.find((each) => each && each.size > 1) ??
      open.find(Boolean);
    if (!first) return undefined;
    const count = first.size;
    const axes = open.map((each) => (each?.size === count ? each.axis : undefined));
    if (first.fixed) return { count, exported: 1, axes };
    if (this.hidden.guesses.length === 0 || !areTensors(inputs)) return undefined;
    const exported = this.remembered("hidden", inputs, () =>
      this.hidden.sizeFor(inputs, axes, count),
    );
    return exported === undefined ? undefined : { count, exported, axes };
  }

  /** The axes of the inputs that are declared with the size that the first input has along `dim`. */
  private axesLikeFirst(dim: number): Axes {
    const size = declaredShape(this.graph.inputs[0])[dim];
    return this.graph.inputs.map((info) => {
      const usual = this.usualAxis(info);
      return [usual || dim, 0].find((axis) => declaredShape(info)[axis] === size);
    });
  }

  /** Whether a model that declares `exported` samples along `axes` can run on more of them. */
  private resizes(inputs: readonly Tensor[], exported: number, axes: Axes): boolean {
    const split = { count: exported + 1, exported, axes };
    const more = withCount(inputs, axes, split.count);
    const shapes = (): unknown => shapesOf((given) => this.resized(given, split, false), more);
    return this.remembered(`axes ${axes}`, more, () => Number(!(shapes() instanceof Error))) === 1;
  }

  /**
   * The batch axes of a model that declares a batch above 1 and can take another: the usual ones or,
   * if the model mixes those as attention does with steps, the second.
   */
  private fixedAxes(inputs: readonly Tensor[]): Axes | undefined {
    const [first] = this.graph.inputs;
    const declared = first ? declaredShape(first) : [];
    const examples = inputs.map(({ shape, dtype }, i) => {
      const sizes = declaredShape(this.graph.inputs[i]);
      const fixed = shape.map((size, dim) => (typeof sizes[dim] === "number" ? sizes[dim] : size));
      return placeholder({ shape: fixed, dtype });
    });
    for (let dim = first ? this.usualAxis(first) : 0; dim < 2; dim++) {
      const size = declared[dim];
      if (typeof size !== "number" || size < 2) return undefined;
      if (this.resizes(examples, size, this.axesLikeFirst(dim))) return this.axesLikeFirst(dim);
    }
    return undefined;
  }

  /** The split for a model that declares a batch above 1, if the inputs differ in just that. */
  private splitFixed(inputs: readonly unknown[]): Split | undefined {
    const changes = this.graph.inputs.flatMap((info, input) => {
      const [given, declared] = [inputs[input], declaredShape(info)];
      if (!(given instanceof Tensor) || given.ndim !== declared.length) return [];
      return declared.flatMap((exported, dim) =>
        typeof exported === "number" && exported !== given.shape[dim]
          ? { input, dim, exported, count: given.shape[dim] }
          : [],
      );
    });
    if (changes.length === 0) return undefined;
    const [{ input, dim, exported, count }] = changes;
    const isAlike = changes.every(
      (each, i) =>
        each.exported === exported && each.count === count && each.input !== changes[i - 1]?.input,
    );
    if (!isAlike || exported < 2 || count === 0) return undefined;
    const isBatch =
      dim === this.usualAxis(this.graph.inputs[input]) ||
      (areTensors(inputs) && this.fixedAxes(inputs)?.[input] === dim);
    if (!isBatch) return undefined;
    const axes = this.graph.inputs.map((info, i) => {
      const [given, usual] = [inputs[i], this.usualAxis(info)];
      const isOpen = typeof declaredShape(info)[usual] !== "number";
      const follows = isOpen && given instanceof Tensor && given.shape[usual] === count;
      return changes.find((each) => each.input === i)?.dim ?? (follows ? usual : undefined);
    });
    return { count, exported, axes };
  }

  /** How the inputs hold their samples, unless the graph takes them as they are. */
  split(inputs: readonly unknown[]): Split | undefined {
    return this.splitFixed(inputs) ?? this.splitOpen(inputs);
  }

  /** The batch axes, if the graph is written for one batch size, be it that of `inputs` or another. */
  axesOf(inputs: readonly Tensor[]): Axes | undefined {
    const more = inputs.map(({ shape, dtype }, i) => {
      const isOpen = typeof declaredShape(this.graph.inputs[i])[0] !== "number";
      return placeholder({
        shape: shape.map((size, dim) => (isOpen && dim === 0 ? size + 1 : size)),
        dtype,
      });
    });
    return this.fixedAxes(inputs) ?? (this.splitOpen(inputs) ?? this.splitOpen(more))?.axes;
  }

  /** The outputs of a model that was exported for several samples. */
  private resized(
    inputs: readonly unknown[],
    { count, exported, axes }: Split,
    training: boolean,
  ): Value[] {
    const tracer = new ResizingTracer(exported, count);
    const standIns = inputs.map((x, i) => (x instanceof Tensor ? tracer.input(x, axes[i]) : x));
    return withTracer(tracer, () => this.runOnce(standIns, training)).map((value, i) => {
      const result = (y: Tensor): Tensor => tracer.output(y, this.usualAxis(this.graph.outputs[i]));
      return value instanceof Sequence
        ? new Sequence(value.items.map(result))
        : value && result(value);
    });
  }

  run(inputs: readonly unknown[], training: boolean): Value[] {
    const split = this.split(inputs);
    if (!split) return this.runOnce(inputs, training);
    const { count, exported, axes } = split;
    if (exported === 1) return this.singles.run(inputs, split, training);
    try {
      return this.resized(inputs, split, training);
    } catch (cause) {
      if (!(cause instanceof TiedToBatch || cause instanceof GraphError)) throw cause;
      const input = axes.findIndex((axis) => axis !== undefined);
      const { shape } = inputs[input] as Tensor;
      const expected = formatShape(shape.with(axes[input] ?? 0, exported));
      throw new ShapeError(
        `input ${quote(this.graph.inputs[input].name)} expects the shape ${expected}, got ` +
          `${formatShape(shape)}. The model was exported for a batch of ${exported}, and cannot ` +
          `run on ${count}: ${cause.message}`,
        { cause },
      );
    }
  }
}
