// What an ONNX operator is, and the node as its operator sees it.

import { Tensor } from "../../../autograd";
import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import type { AttributeValues, OnnxGraph, OnnxNode } from "./graph";
import { dataTypeOf, describeCode, type DataType } from "./proto/data-types";
import { asConstant, readValues, Sequence, type Value } from "./values";

/** The meaning of an ONNX operator, in tensor operators. Its errors get the node's name in front. */
export interface Operator {
  /** The first opset whose meaning it has. For later changes it looks at `node.version`. */
  readonly since: number;
  /** Whether the same inputs may give other outputs, so that it must run on every call. */
  readonly random?: boolean;
  /** Whether it reads the shape of its one input, and nothing else of it. */
  readonly readsOnlyShape?: boolean;
  /** Whether a trace keeps it although its inputs are known, as for an exporter to follow its sizes. */
  isKept?(node: NodeCall): boolean;
  /** A limit that users should know of, for the table in the docs. */
  readonly note?: string;
  /** At load time: what about this node is not supported, if anything, such as `mode "x"`. */
  unsupported?(node: NodeSettings): string | undefined;
  /** The output, or an array of them. Those that `node.wants` denies may be left out. */
  run(node: NodeCall): Value | readonly (Value | undefined)[];
}

/** Operators by their ONNX names. */
export type OperatorTable = Readonly<Record<string, Operator>>;

/** A graph in an attribute, which can read the values around its node. */
export interface Subgraph {
  /** @internal */
  readonly graph: OnnxGraph;
  run(inputs: readonly Value[]): Value[];
}

/** What the interpreter gives a node besides its inputs. */
export interface Surroundings {
  readonly training: boolean;
  runGraph(graph: OnnxGraph, inputs: readonly Value[]): Value[];
}

/** A node before it runs. An attribute that is absent and has no `fallback` is an error. */
export class NodeSettings {
  constructor(protected readonly node: OnnxNode) {}

  get name(): string {
    return this.node.name;
  }

  /** The opset that the model declares for the operator's domain. */
  get version(): number {
    return this.node.version;
  }

  get inputCount(): number {
    return this.node.inputs.length;
  }

  get outputCount(): number {
    return this.node.outputs.length;
  }

  /** Whether the node names this output. */
  wants(output: number): boolean {
    return Boolean(this.node.outputs[output]);
  }

  /** Whether the node has this attribute or, given a number, this input. */
  has(key: string | number): boolean {
    return typeof key === "number" ? Boolean(this.node.inputs[key]) : this.node.attributes.has(key);
  }

  /** @internal */
  attribute<Kind extends keyof AttributeValues>(name: string, kind: Kind): AttributeValues[Kind] {
    const found = this.node.attributes.get(name);
    if (found?.kind === kind) return found.value as AttributeValues[Kind];
    const got = found ? `one of type ${found.kind}` : "none";
    throw new ArgumentError(`expected an attribute ${quote(name)} of type ${kind}, got ${got}.`);
  }

  private orElse<Result>(name: string, fallback: Result | undefined, read: () => Result): Result {
    return fallback === undefined || this.has(name) ? read() : fallback;
  }

  int(name: string, fallback?: number): number {
    return this.orElse(name, fallback, () => Number(this.attribute(name, "int")));
  }

  /** An integer attribute that is 0 or 1. */
  flag(name: string, fallback = false): boolean {
    return this.int(name, Number(fallback)) !== 0;
  }

  float(name: string, fallback?: number): number {
    return this.orElse(name, fallback, () => this.attribute(name, "float"));
  }

  string(name: string, fallback?: string): string {
    return this.orElse(name, fallback, () => this.attribute(name, "string"));
  }

  /** A string attribute that is one of `choices`, and by default the first. */
  choice<const Choice extends string>(name: string, choices: readonly Choice[]): Choice {
    const value = this.string(name, choices[0]) as Choice;
    if (choices.includes(value)) return value;
    throw new ArgumentError(`expected ${name} to be ${choices.join(" or ")}, got ${quote(value)}.`);
  }

  ints(name: string, fallback?: readonly number[]): readonly number[] {
    return this.orElse(name, fallback, () => this.attribute(name, "ints").map(Number));
  }

  floats(name: string, fallback?: readonly number[]): readonly number[] {
    return this.orElse(name, fallback, () => this.attribute(name, "floats"));
  }

  strings(name: string, fallback?: readonly string[]): readonly string[] {
    return this.orElse(name, fallback, () => this.attribute(name, "strings"));
  }

  /** An integer attribute that is the code of an element type. */
  dataType(name: string, fallback?: DataType): DataType {
    return this.orElse(name, fallback, () => {
      const code = this.int(name);
      const type = dataTypeOf(code);
      if (type) return type;
      throw new ArgumentError(`the element type ${describeCode(code)} is not supported.`);
    });
  }
}

/** A node with the values of its inputs. */
export class NodeCall extends NodeSettings {
  /** @internal */
  constructor(
    node: OnnxNode,
    /** The inputs, of any kind. One that is left out is `undefined`. */
    readonly values: readonly (Value | undefined)[],
    private readonly surroundings: Surroundings,
  ) {
    super(node);
  }

  /** Whether the module is in training mode. */
  get training(): boolean {
    return this.surroundings.training;
  }

  /** All of the inputs, which must be tensors. */
  get inputs(): Tensor[] {
    return this.values.map((_, index) => this.input(index));
  }

  private wrongInput(index: number, expected: string): ArgumentError {
    const value = this.values[index];
    const found = value instanceof Sequence ? "a sequence" : value ? "a tensor" : "nothing";
    return new ArgumentError(`expected input ${index} to be ${expected}, got ${found}.`);
  }

  input(index: number): Tensor {
    const value = this.values[index];
    if (value instanceof Tensor) return value;
    throw this.wrongInput(index, "a tensor");
  }

  optional(index: number): Tensor | undefined {
    return this.values[index] === undefined ? undefined : this.input(index);
  }

  sequence(index: number): readonly Tensor[] {
    const value = this.values[index];
    if (value instanceof Sequence) return value.items;
    throw this.wrongInput(index, "a sequence");
  }

  /** The elements of an input that is a setting, such as a shape. Huge integers are rounded. */
  numbers(index: number, fallback?: readonly number[]): readonly number[] {
    if (fallback && !this.has(index)) return fallback;
    const why = (): string =>
      `its input ${quote(this.node.inputs[index])} depends on the values of the model's inputs or ` +
      "weights, but a trace needs it to follow from shapes and constants.";
    return Array.from<number | bigint, number>(readValues(this.input(index), why), Number);
  }

  /** The one element of an input that is a setting. */
  number(index: number, fallback?: number): number {
    const numbers = this.numbers(index, fallback === undefined ? undefined : [fallback]);
    if (numbers.length === 1) return numbers[0];
    throw new ArgumentError(`expected input ${index} to have one element, got ${numbers.length}.`);
  }

  /** A tensor attribute. */
  tensor(name: string): Tensor {
    return asConstant(this.attribute(name, "tensor"));
  }

  /** @internal The same attributes, for the operator of opset `version` that this one wraps. */
  withInputs(values: NodeCall["values"], version: number): NodeCall {
    const inputs = this.node.inputs.slice(0, values.length);
    return new NodeCall({ ...this.node, inputs, version }, values, this.surroundings);
  }

  subgraph(name: string): Subgraph {
    const graph = this.attribute(name, "graph");
    return { graph, run: (inputs) => this.surroundings.runGraph(graph, inputs) };
  }
}
