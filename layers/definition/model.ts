// The module that a definition builds.

import {
  badArgument,
  badShape,
  checkNumber,
  checkOptions,
  checkTensor,
  isPlainObject,
  type Tensor,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { checkModule, watched } from "../collections";
import { Container } from "../child-proxy";
import type { Module } from "../module";
import type { OpenShape } from "./attributes";
import { parse, type Definition, type Overrides } from "./parse";
import { DefinitionError, Problems, show } from "./problems";
import { callLayer, formatOpenShape, tryLayers, type WiredLayer } from "./trial";

export interface DefinitionLimits {
  /** The most that the parameters and buffers may take. Default 4 GiB. */
  readonly maxBytes?: number;
}

export interface DefinitionOptions extends Overrides, DefinitionLimits {}

/** A definition that has no problems. */
interface Blueprint {
  readonly name: string;
  readonly inputs: ReadonlyMap<string, OpenShape>;
  readonly steps: readonly WiredLayer[];
  readonly outputs: readonly string[];
}

/** Throws an error about `subject` that lists every problem. It allocates no parameter. */
export function checkDefinition(
  subject: string,
  definition: unknown,
  { maxBytes = 2 ** 32, ...overrides }: DefinitionOptions,
): Blueprint {
  checkNumber(subject, "maxBytes", maxBytes, 0);
  const problems = new Problems();
  const parsed = parse(definition, overrides, problems);
  const trial = tryLayers(parsed, maxBytes);
  const all = [...problems.list, ...trial.problems.list];
  if (all.length > 0) throw new DefinitionError(subject, all);
  const inputs = new Map([...parsed.inputs].map(([name, spec]) => [name, spec?.shape ?? []]));
  return { name: parsed.name, inputs, steps: trial.steps, outputs: parsed.outputs };
}

/** A model from {@link fromDefinition}. Its children are the layers, under their names. */
export class DefinedModel<Output extends Tensor | Tensor[] = Tensor> extends Container {
  readonly #layers = new Map<string, Module>();
  readonly #blueprint: Blueprint;
  readonly #shapes: Map<string, OpenShape>;
  /** The last step that reads each value. Outputs have none, since they must stay. */
  readonly #lastReader = new Map<string, WiredLayer>();

  /** @internal */
  constructor(blueprint: Blueprint) {
    super();
    this.#blueprint = blueprint;
    this.#shapes = new Map(blueprint.inputs);
    for (const step of blueprint.steps) {
      this.#layers.set(step.name, step.type.create(step.values));
      this.#shapes.set(step.name, step.shape);
      for (const source of step.sources) this.#lastReader.set(source, step);
    }
    for (const output of blueprint.outputs) this.#lastReader.delete(output);
  }

  /** The name in the definition, or `""`. */
  get name(): string {
    return this.#blueprint.name;
  }

  /** What `forward` takes, in order. */
  get inputNames(): string[] {
    return [...this.#blueprint.inputs.keys()];
  }

  /** What `forward` returns, in order. */
  get outputNames(): string[] {
    return [...this.#blueprint.outputs];
  }

  /** The names of the layers, in the order in which they run. */
  get order(): string[] {
    return [...this.#layers.keys()];
  }

  /** The layer of this name. */
  layer(name: string): Module {
    return lookUp("layer", watched(this.#layers), name);
  }

  /** The shape of an input, or of a layer's output as it was defined, with `null` for each open size. */
  shapeOf(name: string): (number | null)[] {
    return [...lookUp("input or layer", this.#shapes, name)];
  }

  /** Returns one tensor, or an array if the model has several outputs. */
  forward(...inputs: Tensor[]): Output {
    const values = this.#bind(inputs);
    const valueOf = (name: string): Tensor => values.get(name) as Tensor;
    for (const step of this.#blueprint.steps) {
      values.set(step.name, callLayer(step, this.layer(step.name), step.sources.map(valueOf)));
      for (const source of step.sources) {
        if (this.#lastReader.get(source) === step) values.delete(source);
      }
    }
    const outputs = this.#blueprint.outputs.map(valueOf);
    return (outputs.length === 1 ? outputs[0] : outputs) as Output;
  }

  #bind(inputs: readonly Tensor[]): Map<string, Tensor> {
    const owner = "DefinedModel";
    const declared = [...this.#blueprint.inputs];
    if (inputs.length !== declared.length) {
      throw badArgument(owner, `a tensor for each of ${show(this.inputNames)}`, inputs);
    }
    return new Map(
      declared.map(([name, wanted], i) => {
        const label = `the input "${name}"`;
        const { shape } = checkTensor(owner, label, inputs[i]);
        const fits = wanted.every((size, dim) => size === null || size === shape[dim]);
        if (fits && shape.length === wanted.length) return [name, inputs[i]];
        throw badShape(owner, `${label} to have the shape ${formatOpenShape(wanted)}`, inputs[i]);
      }),
    );
  }

  /** @internal */
  findChild(key: string): Module | undefined {
    return watched(this.#layers).get(key);
  }

  /** @internal */
  assignChild(key: string, value: unknown): boolean {
    if (this.#layers.has(key)) this.#layers.set(key, checkModule("DefinedModel", value as Module));
    return this.#layers.has(key);
  }

  /** @internal */
  removeChild(key: string): never {
    throw new ArgumentError(
      `DefinedModel cannot do without its layer ${show(key)}. Assign new nn.Identity() to it.`,
    );
  }

  /** @internal */
  override scopeFields(): [string, unknown][] {
    return [...watched(this.#layers), ...super.scopeFields()];
  }
}

function lookUp<Value>(kind: string, known: ReadonlyMap<string, Value>, name: string): Value {
  const found = known.get(name);
  if (found) return found;
  const hint = new Problems().hint(String(name), [...known.keys()]);
  throw new ArgumentError(`DefinedModel has no ${kind} ${show(name)}.${hint}`);
}

/**
 * Builds a trainable module from named layers and connections, inferring the input sizes of each
 * layer. An error lists every problem at once. For a model with several outputs, write
 * `fromDefinition<Tensor[]>(...)`.
 */
export function fromDefinition<Output extends Tensor | Tensor[] = Tensor>(
  definition: Definition,
  options: DefinitionOptions = {},
): DefinedModel<Output> {
  const owner = "fromDefinition";
  checkOptions(owner, options, ["inputShapes", "attributes", "maxBytes"]);
  for (const name of ["inputShapes", "attributes"] as const) {
    if (isPlainObject(options[name] ?? {})) continue;
    throw badArgument(owner, `${name} to be an object, with names as its keys`, options[name]);
  }
  const named = typeof definition?.name === "string" ? ` ${show(definition.name)}` : "";
  return new DefinedModel(checkDefinition(`${owner}: the model${named}`, definition, options));
}
