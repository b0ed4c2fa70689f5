// toFixed: a model in fixed point, to simulate, to compare with float, and to write as HLS.

import { cat, checkOptions, noGrad, stack, zeros, type Tensor } from "../../../autograd";
import { isFloat } from "../../../kernels/base/dtype";
import { ArgumentError, ShapeError } from "../../../kernels/base/errors";
import { formatShape, sameShape, sameSpec } from "../../../kernels/base/shape";
import type { Traceable } from "../../../passes/trace/callable";
import { Graph } from "../../../passes/graph/graph";
import { lookUp } from "../../../passes/graph/ir";
import { replay } from "../../../passes/graph/run";
import { fixedTensors } from "../../../passes/rules/constants";
import { inEvaluationMode, traceInference } from "../../../passes/trace/inference";
import { piecesFor, Signature } from "../../../passes/trace/signature";
import { argumentsOf, type Examples } from "../../../passes/trace/tree";
import { toPath } from "../../io/files";
import { checkLayerNames } from "./names";
import { casterTo, formatPrecision, holding } from "./precision";
import { readConfig, type FixedConfig } from "./config";
import { isCustom, withCustomNodes } from "./custom";
import { doubles, valuesIn, type Design, type Signal } from "./design";
import { lower } from "./lower";
import { prepare } from "./prepare";
import { estimatesOf, writeProject, type Estimate, type ProjectOptions } from "./project";
import { FixedTrace, Tally, type TraceRow } from "./trace";

export interface SaveHlsOptions extends ProjectOptions {
  /** Inputs for the test bench, which expects the simulation's outputs. By default, one sample of zeros. */
  readonly testData?: Examples;
}

/** For each signal, what was converted and what it became. */
type Simulated = Map<string, { readonly exact: Float64Array; readonly fixed: Float64Array }>;

export class FixedModel {
  private readonly design: Design;
  private readonly signals: ReadonlyMap<string, Signal>;
  private readonly graph: Graph;

  /** @internal */
  constructor(
    private readonly original: Graph,
    /** What it was made with. */
    readonly config: FixedConfig,
    owner = "toFixed",
    private readonly signature = Signature.of(original),
  ) {
    const settingsOf = readConfig(owner, config);
    const { graph, kinds } = prepare(owner, original);
    const names = [...original.inputs, ...original.nodes, ...graph.nodes].map(({ name }) => name);
    checkLayerNames(owner, config.layers ?? {}, [...new Set(["input", ...names])]);
    ({ design: this.design, signals: this.signals } = lower(owner, graph, kinds, settingsOf));
    this.graph = graph;
  }

  private samplesOf(owner: string, args: readonly unknown[]): Tensor[][] {
    return piecesFor(owner, this.graph, this.signature.inputsOf(owner, args));
  }

  private simulate(owner: string, sample: readonly Tensor[]): Simulated {
    const known: Simulated = new Map();
    const store = ({ id, type }: Signal, exact: Float64Array): unknown =>
      known.set(id, { exact, fixed: exact.map(casterTo(type)) });
    this.design.inputs.forEach((input, i) => {
      if (!sameShape(sample[i].shape, input.shape))
        throw new ShapeError(
          `${owner} expects samples of shape ${formatShape(input.shape)}, got ${formatShape(sample[i].shape)}.`,
        );
      if (!valuesIn(sample[i]).every(Number.isFinite))
        throw new ArgumentError(`${owner} expects finite inputs, got a NaN or an infinity.`);
      store(input, valuesIn(sample[i]));
    });
    for (const { inputs, output, simulate } of this.design.steps)
      store(output, valuesIn(simulate(inputs.map((input) => tensorOf(input, known)))));
    return known;
  }

  private outputsFor(owner: string, samples: readonly Tensor[][]): Tensor[][] {
    return noGrad(() =>
      samples.map((sample) => {
        const known = this.simulate(owner, sample);
        return this.design.outputs.map((output) => tensorOf(output, known));
      }),
    );
  }

  /**
   * What the hardware gives, to the bit, as a `float64` tensor for each output. The arguments are like
   * the example's, or its tensors in order, and may hold any number of the example's batches.
   */
  run(...args: unknown[]): Tensor[] {
    const results = this.outputsFor("run", this.samplesOf("run", args));
    const outputs = this.design.outputs.map(({ shape }, i) =>
      (shape.length > 0 ? cat : stack)(results.map((each) => each[i])),
    );
    return this.signature.withKeys(outputs);
  }

  /** Every value of `graph` in float. Those that are `known` take the place of its own. */
  private inFloat(
    graph: Graph,
    sample: readonly Tensor[],
    fixed: ReadonlyMap<string, Tensor>,
    known?: ReadonlyMap<string, Tensor>,
  ): Map<string, Tensor> {
    const values = new Map([
      ...fixed,
      ...graph.inputs.map(({ name, dtype }, i) => [name, sample[i].to(dtype)] as const),
    ]);
    for (const node of graph.nodes) {
      if (!isCustom(node)) replay([node], values);
      else
        values.set(
          node.name,
          node.attrs.module().forward(...node.inputs.map((name) => lookUp(values, name))) as Tensor,
        );
      for (const output of node.outputs) {
        const given = known?.get(output.name);
        if (given && sameSpec(given, output)) values.set(output.name, given);
      }
    }
    return values;
  }

  /**
   * Gives the function from a sample to the float values of each signal. They are the model's own,
   * so that a trace also shows what lowering did to it. Only those that it lacks are the lowered graph's.
   */
  private reference(): (sample: readonly Tensor[]) => Map<string, Tensor> {
    const { original, graph, design, signals } = this;
    const [given, lowered] = [original, graph].map(fixedTensors);
    return (sample) => {
      const own = this.inFloat(original, sample, given);
      const all = this.inFloat(graph, sample, lowered, own);
      return new Map([
        ...[...signals].map(([name, { id }]) => [id, lookUp(all, name)] as const),
        ...design.outputs.map(({ id }, i) => [id, lookUp(own, original.outputs[i].value)] as const),
      ]);
    };
  }

  /** Runs the inputs in fixed point and through the model in float, and compares each layer. */
  trace(...args: unknown[]): FixedTrace {
    return new FixedTrace(this.tallies(args));
  }

  private tallies(args: readonly unknown[]): Tally[] {
    const { graph, design, signals } = this;
    const computed = new Set(design.steps.map(({ layer }) => layer.name));
    const made = new Set(
      [...design.inputs, ...design.steps.map(({ output }) => output)].map(({ id }) => id),
    );
    const layers = [
      ...graph.inputs.map((input) => ({ name: input.name, outputs: [input] })),
      ...graph.nodes.filter(({ name }) => computed.has(name)),
    ];
    const results = layers.map(({ name, outputs }) =>
      // The indices of a pool have no signal of their own.
      outputs
        .map((output) => ({ ...lookUp(signals, output.name), dtype: output.dtype }))
        .filter(({ id }) => made.has(id))
        .map(({ id, type, dtype }) => ({
          id,
          tally: new Tally(name, "result", type, isFloat(dtype)),
        })),
    );
    const inFloat = this.reference();
    for (const sample of this.samplesOf("trace", args)) {
      const [known, floats] = noGrad(
        () => [this.simulate("trace", sample), inFloat(sample)] as const,
      );
      for (const { id, tally } of results.flat()) {
        const { exact, fixed } = lookUp(known, id);
        tally.add(valuesIn(lookUp(floats, id)), exact, fixed);
      }
    }
    const weightsOf = (name: string): Tally[] =>
      design.weights
        .filter(({ layer }) => layer.name === name)
        .map(({ layer, role, given }) =>
          new Tally(name, role, layer[role]).add(given, given, given.map(casterTo(layer[role]))),
        );
    return layers.flatMap(({ name }, i) => [
      ...weightsOf(name),
      ...results[i].map(({ tally }) => tally),
    ]);
  }

  /** The same model with, in each precision, the fewest integer bits that hold its values for these inputs. */
  tuned(...args: unknown[]): FixedModel {
    const layers = { ...this.config.layers };
    const needed = new Map<string, Partial<Record<TraceRow["role"], number>>>();
    const tunable = this.tallies(args).filter(({ isFloat }) => isFloat);
    tunable.forEach(({ row: { layer, role, min, max }, type }) => {
      if (min > max || (min === 0 && max === 0)) return;
      // Room for the error of the layers before.
      const slack = role === "result" ? 1.05 : 1 + 2 ** (2 - type.width);
      const { integer: least } = holding(
        { min: type.signed ? min * slack : 0, max: max * slack, fraction: 32 },
        type.signed,
      );
      const integer = Math.min(Math.max(least, needed.get(layer)?.[role] ?? -Infinity), 64);
      needed.set(layer, { ...needed.get(layer), [role]: integer });
      const { precision = {} } = layers[layer] ?? {};
      const before =
        typeof precision === "string"
          ? { weight: precision, bias: precision, result: precision }
          : precision;
      if (type.width <= 32)
        layers[layer] = {
          ...layers[layer],
          precision: { ...before, [role]: formatPrecision({ ...type, integer }) },
        };
    });
    return new FixedModel(this.original, { ...this.config, layers }, "toFixed", this.signature);
  }

  /** Rough counts for each layer. No synthesis tool has checked them. */
  estimates(): Estimate[] {
    return estimatesOf(this.design);
  }

  /** Writes a C++ project for Vitis HLS into `folder`, and gives the paths of its files. */
  async saveHls(folder: string | URL, options: SaveHlsOptions = {}): Promise<string[]> {
    const owner = "saveHls";
    const { testData, ...project } = checkOptions(owner, options, [
      "testData",
      "name",
      "part",
      "clockPeriod",
    ]);
    const args = testData ?? this.graph.inputs.map(({ shape }) => zeros(shape));
    const samples = this.samplesOf(owner, argumentsOf(owner, args));
    return writeProject(
      this.design,
      toPath(owner, folder),
      samples,
      this.outputsFor(owner, samples),
      project,
    );
  }
}

const tensorOf = ({ id, shape, values }: Signal, known: Simulated): Tensor =>
  doubles(values ?? lookUp(known, id).fixed, shape);

/**
 * Converts a module, a function or a graph to fixed point, for inputs of the shapes of `example`,
 * which is usually a batch of one. The weights are copied.
 */
export function toFixed(graph: Graph, config?: FixedConfig): FixedModel;
export function toFixed(model: Traceable, example: Examples, config?: FixedConfig): FixedModel;
export function toFixed(
  model: Graph | Traceable,
  second?: unknown,
  config: FixedConfig = {},
): FixedModel {
  if (model instanceof Graph) return noGrad(() => new FixedModel(model, second ?? {}));
  // Custom layers run again as the design is made, so they stay in evaluation mode until then.
  return inEvaluationMode(model, () => {
    const { graph, signature } = withCustomNodes(model, () =>
      traceInference("toFixed", model, second as Examples, { keepsParts: true }),
    );
    return new FixedModel(graph, config, "toFixed", signature);
  });
}
