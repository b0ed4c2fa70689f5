// Post-training quantization to int8.

import { badArgument, checkOptions, kindOf, noGrad, Tensor } from "../../autograd";
import { ArgumentError, GradsmithError, GraphError } from "../../kernels/base/errors";
import { inInt8 } from "../../passes/plan/int8";
import { Module } from "../../layers/module";
import { optimize } from "../../passes/flows";
import { Graph } from "../../passes/graph/graph";
import type { Node } from "../../passes/graph/ir";
import { withoutGradientMarks } from "../../passes/plan/compile";
import { int8Products, quantizeProducts, type Range } from "../../passes/rules/int8";
import { traceInference } from "../../passes/trace/inference";
import { piecesFor, Signature } from "../../passes/trace/signature";
import { isContainer, tensorsIn } from "../../passes/trace/tree";
import { QatModel } from "./qat";

/** The only argument of a model. A batch may also be an array of all its arguments. */
type Batch = Tensor | Readonly<Record<string, unknown>> | ReadonlyMap<unknown, unknown>;

export interface QuantizeOptions {
  /**
   * Typical inputs, whose extremes become the range of each layer's input: one batch, or several,
   * such as a `DataLoader`. What a batch has beyond the model's inputs is ignored. Without them,
   * the range of each input is measured whenever the model runs.
   */
  readonly calibration?: Batch | Iterable<Batch | readonly unknown[]>;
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
  const isIterable = Symbol.iterator in Object(calibration);
  const isOneBatch =
    calibration instanceof Tensor ||
    kindOf(calibration) === "Map" ||
    (!isIterable && tensorsIn(calibration).length > 0);
  if (!isIterable && !isOneBatch)
    throw badArgument(owner, "calibration to be a tensor or batches", calibration);
  const batches = (isOneBatch ? [calibration] : calibration) as Iterable<unknown>;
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
    const signature = Signature.of(graph);
    const graphFor = (batch: readonly unknown[]): [Graph, Tensor[][]] => {
      const inputs = isContainer(batch[0]) ? signature.inputsOf(owner, [batch[0]]) : batch;
      return [graph, piecesFor(owner, graph, inputs)];
    };
    return noGrad(() => quantizeProducts(graph, calibrate(calibration, graphFor)));
  }
  if (!(target instanceof Module)) throw badArgument(owner, "a module or a graph", target);
  target.eval();
  const model: Module = target instanceof QatModel && target.isInt8 ? target.model : target;
  if (model !== target && calibration === undefined)
    return new Int8Model(model, (node) => (target as QatModel<[], unknown>).rangeOf(node)).eval();
  const rangeOf = noGrad(() => calibrate(calibration, (batch) => tracedOn(model, batch)));
  return new Int8Model(model, rangeOf).eval();
}

/**
 * A batch for training ends with its target. The parameters of `forward` do not tell where the inputs
 * end, since it may pass `...args` on, so the model gets as much of the batch as it does not refuse.
 */
function tracedOn(model: Module, batch: readonly unknown[]): [Graph, Tensor[][]] {
  let refusal: unknown;
  for (let count = batch.length; count > 0; count--) {
    const args = batch.slice(0, count);
    try {
      return [fused(traceInference(owner, model, args).graph), [tensorsIn(args)]];
    } catch (error) {
      if (error instanceof ArgumentError) refusal ??= error;
      // An error of JavaScript's own then comes from an argument that is missing.
      else throw error instanceof GradsmithError ? error : (refusal ?? error);
    }
  }
  throw refusal ?? badArgument(owner, "a batch with inputs", batch);
}
