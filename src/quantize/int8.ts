// Post-training quantization to int8.

import { badArgument, checkOptions, noGrad, parameterCount, Tensor } from "../../autograd";
import { ArgumentError, GraphError } from "../../kernels/base/errors";
import { inInt8 } from "../../passes/plan/int8";
import { Module } from "../../layers/module";
import { optimize } from "../../passes/flows";
import { Graph } from "../../passes/graph/graph";
import type { Node } from "../../passes/graph/ir";
import { withoutGradientMarks } from "../../passes/plan/compile";
import { int8Products, quantizeProducts, type Range } from "../../passes/rules/int8";
import { trace } from "../../passes/trace/trace";
import { QatModel } from "./qat";

export interface QuantizeOptions {
  /**
   * Typical inputs, whose extremes become the range of each layer's input: one batch, or several,
   * such as a `DataLoader`. What a batch has beyond the model's inputs is ignored. Without them,
   * the range of each input is measured whenever the model runs.
   */
  readonly calibration?: Tensor | Iterable<Tensor | readonly unknown[]>;
}

const owner = "quantize";

/** A model whose products run in int8. It takes and gives floats, and is for inference. */
export class Int8Model<Args extends unknown[], Result> extends Module {
  private readonly run: (...args: unknown[]) => unknown;

  /** @internal */
  constructor(
    readonly model: Module & { forward(...args: Args): Result },
    rangeOf: (node: Node) => Range | undefined,
  ) {
    super();
    this.run = inInt8((...args) => model.eval().forward(...(args as Args)), rangeOf);
  }

  forward(...args: Args): Result {
    return this.run(...args) as Result;
  }
}

const fused = (graph: Graph): Graph => optimize(withoutGradientMarks(graph));

/** The name that a product had in the trace, which the passes keep whatever the batch size. */
const originOf = ({ name, fusedFrom }: Node): string => fusedFrom?.[0] ?? name;

/** `graphFor` gives a fused graph for a batch, and the lists of inputs to run it on. */
function calibrate(
  calibration: QuantizeOptions["calibration"],
  graphFor: (batch: readonly unknown[]) => [Graph, Tensor[][]],
): (node: Node) => Range | undefined {
  if (calibration === undefined) return () => undefined;
  const batches = calibration instanceof Tensor ? [calibration] : calibration;
  if (!(Symbol.iterator in Object(batches)))
    throw badArgument(owner, "calibration to be a tensor or batches", calibration);
  const ranges = new Map<string, Range>();
  for (const batch of batches) {
    const [graph, runs] = graphFor([batch].flat());
    const products = int8Products(graph);
    for (const inputs of runs) {
      const values = graph.runAll(...inputs);
      for (const node of products) {
        const [x, [min, max] = [0, 0]] = [values[node.inputs[0]], ranges.get(originOf(node))];
        const range = [Math.min(min, x.amin().item()), Math.max(max, x.amax().item())] as const;
        if (!range.every(Number.isFinite))
          throw new ArgumentError(
            `${owner} expects finite calibration data, got a NaN or an infinity before "${node.name}".`,
          );
        ranges.set(originOf(node), range);
      }
    }
  }
  if (ranges.size === 0)
    throw new ArgumentError(
      `${owner} expects calibration data that reaches a linear layer or a convolution.`,
    );
  return (node) => {
    const range = ranges.get(originOf(node));
    if (range) return range;
    throw new GraphError(`${owner}: the calibration data did not reach node "${node.name}".`);
  };
}

/** A graph has one batch size, so a larger batch is cut to that. */
export function piecesFor(owner: string, graph: Graph, batch: readonly unknown[]): Tensor[][] {
  const columns = graph.inputs.map(({ shape }, i) => {
    const x = batch[i];
    if (!(x instanceof Tensor))
      throw badArgument(owner, `a tensor for each of ${graph.inputs.length} inputs`, x);
    if (shape.length > 0 && x.ndim === shape.length && x.size(0) % shape[0] === 0)
      return x.split(shape[0]);
    return x.ndim === shape.length + 1 ? x.unbind(0) : [x];
  });
  if (columns.some(({ length }) => length !== columns[0].length))
    throw badArgument(owner, "as many samples in each input", batch);
  return columns[0].map((_, piece) => columns.map((column) => column[piece]));
}

/**
 * Gives a model or a graph whose linear layers and convolutions run on integer kernels, with a scale
 * for each output's weights. A model is put in evaluation mode. One from `prepareQat` has its ranges.
 */
export function quantize(graph: Graph, options?: QuantizeOptions): Graph;
export function quantize<Args extends unknown[], Result>(
  model: Module & { forward(...args: Args): Result },
  options?: QuantizeOptions,
): Int8Model<Args, Result>;
export function quantize(target: Graph | Module, options: QuantizeOptions = {}): Graph | Module {
  const { calibration } = checkOptions(owner, options, ["calibration"]);
  if (target instanceof Graph) {
    const graph = fused(target);
    return noGrad(() =>
      quantizeProducts(
        graph,
        calibrate(calibration, (batch) => [graph, piecesFor(owner, graph, batch)]),
      ),
    );
  }
  if (!(target instanceof Module)) throw badArgument(owner, "a module or a graph", target);
  target.eval();
  const model: Module = target instanceof QatModel && target.isInt8 ? target.model : target;
  if (model !== target && calibration === undefined)
    return new Int8Model(model, (node) => (target as QatModel<[], unknown>).rangeOf(node)).eval();
  const graphFor = (batch: readonly unknown[]): [Graph, Tensor[][]] => {
    const graph = fused(trace(model, batch.slice(0, arityOf(model))));
    return [graph, [batch.filter((each) => each instanceof Tensor).slice(0, graph.inputs.length)]];
  };
  return new Int8Model(
    model,
    noGrad(() => calibrate(calibration, graphFor)),
  ).eval();
}

/** A batch for training ends with its target, which the model must not get. */
function arityOf(model: Module): number {
  const { inputNames } = model as { inputNames?: readonly string[] };
  return (
    inputNames?.length ?? parameterCount(Object.getPrototypeOf(model).forward ?? model.forward)
  );
}
