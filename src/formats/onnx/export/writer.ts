// An ONNX graph under construction, with the arithmetic that dynamic sizes need.

import { asTensor, fromValues, type Tensor } from "../../../../autograd";
import { bytesOf, isFloat, type DType } from "../../../../kernels/base/dtype";
import { formatSpec } from "../../../../kernels/base/shape";
import type { Attribute as LoadedAttribute, ValueType } from "../graph";
import { codeOf, dtypeOf, type DataType } from "../proto/data-types";
import { withBarriers } from "./barriers";
import type { OnnxValue } from "./call";
import { findFraction, findWhole, type Doubt, type Formula, type Term } from "./formulas";
import { isFixed, varies, type Scaling, type Size } from "./sizes";

/** A value in the file. */
export interface Wire {
  /** The name that it gets if that is free. */
  name: string;
  /** The wire that it turned out to be. */
  alias?: Wire;
  /** The values, if it is an initializer. */
  readonly tensor?: Tensor;
  /** The type that those are stored in, if not their dtype. */
  readonly type?: DataType;
}

/** An input or an output of a graph. */
export interface Port {
  readonly name: string;
  readonly wire: Wire;
  readonly type?: ValueType;
}

/** Its initializers are the wires with values that it reads. */
export interface WrittenGraph {
  readonly name: string;
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  readonly nodes: readonly WrittenNode[];
}

/** A plain number is an integer. */
export type Attribute =
  | number
  | string
  | readonly number[]
  | readonly string[]
  | { readonly float: number }
  | Tensor
  | { readonly graph: WrittenGraph }
  | Exclude<LoadedAttribute, { kind: "graph" }>;

export type Attributes = Readonly<Record<string, Attribute | undefined>>;

export interface WrittenNode {
  readonly name: string;
  readonly type: string;
  /** An optional input that is left out is `undefined`. */
  readonly inputs: readonly (Wire | undefined)[];
  readonly outputs: readonly (Wire | undefined)[];
  readonly attributes: Attributes;
}

export interface Written {
  readonly graph: WrittenGraph;
  readonly opset: number;
  readonly metadata: ReadonlyMap<string, string>;
}

/** Constants of up to this many bytes are stored once, however often they occur. */
const SHARED_BYTES = 256;

/** The whole of a dimension, as the end of a slice. Negated, it is the end of a backward one. */
export const TO_THE_END = Number.MAX_SAFE_INTEGER;

export function resolved(wire: Wire): Wire {
  while (wire.alias) wire = wire.alias;
  return wire;
}

export class Writer {
  readonly nodes: WrittenNode[] = [];
  /** The traced node that is being translated, after which new wires are named. */
  scope = "";
  /** Whether an imported model has floats other than `float32`. */
  hasOtherFloats = false;
  /** What more traces would have to settle about the formulas that it has used. */
  readonly doubts: Doubt[] = [];
  private readonly known = new Map<string, Wire>();
  private readonly narrowOf = new Map<Wire, { wire: Wire; type: DataType }>();
  private readonly scalings = new Map<string, Scaling>();
  private readonly shapes = new Map<Wire, Wire>();
  /** Where the file can measure each dynamic size. */
  private readonly measurable = new Map<string, { operand: OnnxValue; dim: number }>();

  constructor(readonly opset: number) {}

  append(node: WrittenNode): void {
    const given = node.inputs.slice(0, node.inputs.findLastIndex(Boolean) + 1);
    this.nodes.push({ ...node, inputs: Array.from(given, (input) => input && resolved(input)) });
  }

  /** Adds a node with `count` outputs. */
  addAll(
    type: string,
    inputs: readonly (Wire | undefined)[],
    attributes: Attributes,
    count: number,
  ): Wire[] {
    const name = `${this.scope}/${type}`;
    const outputs = Array.from({ length: count }, () => ({ name }));
    this.append({ name, type, inputs, outputs, attributes });
    return outputs;
  }

  /** Adds a node with one output. */
  add(type: string, inputs: readonly (Wire | undefined)[], attributes: Attributes = {}): Wire {
    return this.addAll(type, inputs, attributes, 1)[0];
  }

  /** The nodes that `write` adds, as a graph for an attribute. Each output gets a node of its own. */
  subgraph(write: () => Omit<WrittenGraph, "nodes">): WrittenGraph {
    const first = this.nodes.length;
    const graph = write();
    const outputs = this.ownOutputs(graph.outputs, first);
    return { ...graph, outputs, nodes: withBarriers(this.nodes.splice(first)) };
  }

  /** The graph of the file, with all the nodes so far. */
  finish(name: string, inputs: readonly Port[], outputs: readonly Port[]): WrittenGraph {
    const own = this.ownOutputs(outputs);
    return { name, inputs, outputs: own, nodes: withBarriers(this.nodes) };
  }

  /** `outputs`, each on a wire that only it names and that a node from `first` on gives. */
  private ownOutputs(outputs: readonly Port[], first = 0): Port[] {
    const free = new Set(this.nodes.slice(first).flatMap((node) => node.outputs));
    return outputs.map((port) => {
      const wire = resolved(port.wire);
      return { ...port, wire: free.delete(wire) ? wire : this.add("Identity", [wire]) };
    });
  }

  private once(key: string, make: () => Wire): Wire {
    const wire = this.known.get(key) ?? make();
    this.known.set(key, wire);
    return wire;
  }

  constant(tensor: Tensor, name = `${this.scope}/constant`): Wire {
    const bytes = bytesOf(tensor.storage.values);
    if (bytes.length > SHARED_BYTES) return { name, tensor };
    return this.once(formatSpec(tensor) + bytes.join(), () => ({ name, tensor }));
  }

  /** A weight, or any other tensor with a name of its own. One that is tied is stored once. */
  stored(name: string, tensor: Tensor, type: DataType): Wire {
    return this.once(`storage ${tensor.storage.id} ${type} ${tensor.shape.join()}`, () => ({
      name,
      tensor,
      type,
    }));
  }

  cast(x: Wire, type: DataType): Wire {
    const narrow = this.narrowOf.get(resolved(x));
    return narrow?.type === type ? narrow.wire : this.add("Cast", [x], { to: codeOf(type) });
  }

  /** `x`, of a `type` such as float16, in the dtype that holds it. A cast back gives `x` itself. */
  widen(x: Wire, type: DataType): Wire {
    const wide = this.cast(x, dtypeOf(type));
    this.narrowOf.set(wide, { wire: x, type });
    return wide;
  }

  /** Notes how a size comes about, so that it need not be guessed. */
  define(scaling: Scaling): void {
    this.scalings.set(scaling.to.join(), scaling);
  }

  /** Notes that the dimensions of `operand` can be measured from here on. */
  offer(operand: OnnxValue): void {
    operand.dims.forEach((size, dim) => {
      const key = size.join();
      if (!isFixed(size) && !this.measurable.has(key)) this.measurable.set(key, { operand, dim });
    });
  }

  private measure(size: Size): Wire {
    return this.once(`dimension ${size.join()}`, () => {
      const { operand, dim } = this.measurable.get(size.join()) as { operand: Wire; dim: number };
      const shape = this.shapes.get(operand) ?? this.add("Shape", [operand]);
      this.shapes.set(operand, shape);
      return this.add("Gather", [shape, this.constant(asTensor(dim, "int64"))]);
    });
  }

  private compute(formula: Formula, dtype: DType): Wire {
    if (typeof formula === "number") return this.constant(asTensor(formula, dtype));
    if (!("op" in formula)) {
      return dtype === "int64" ? this.measure(formula) : this.cast(this.measure(formula), dtype);
    }
    if (formula.op === "Floor" || formula.op === "Ceil") {
      const [whole, ratio] = formula.operands;
      const factors = [
        this.cast(this.compute(whole, dtype), "float64"),
        this.compute(ratio, "float64"),
      ];
      return this.cast(this.add(formula.op, [this.add("Mul", factors)]), dtype);
    }
    const operands = formula.operands.map((operand) => this.compute(operand, dtype));
    return this.add(formula.op, operands);
  }

  /** The formula that was defined for `size`, if the file can measure what it starts from. */
  private scaled(size: Size): Term | undefined {
    const { from = size, factor = 1 } = this.scalings.get(size.join()) ?? {};
    if (this.measurable.has(size.join()) || !this.measurable.has(from.join())) return undefined;
    return { formula: { op: "Floor", operands: [from, factor] }, size, doubts: [] };
  }

  /** A tensor without dimensions that holds `value`, at whatever size the file is run. */
  scalar(value: number | bigint | Size, dtype: DType = "int64"): Wire {
    if (typeof value !== "object") return this.constant(asTensor(value, dtype));
    if (isFixed(value)) return this.scalar(value[0], dtype);
    return this.once(`${dtype} ${value.join()}`, () => {
      const dims = Array.from(this.measurable.values(), ({ operand, dim }) => operand.dims[dim]);
      const whole =
        this.scaled(value) ?? findWhole(value, dims, dtype === "float32" ? Math.fround : Number);
      if (whole) {
        this.doubts.push(...whole.doubts);
        const wire = this.compute(whole.formula, "int64");
        return dtype === "int64" ? wire : this.cast(wire, dtype);
      }
      const tolerance = dtype === "float64" ? 1e-12 : 1e-6;
      const fraction = isFloat(dtype) && findFraction(value, dims, tolerance);
      if (fraction) return this.compute(fraction.formula, dtype);
      throw varies("no formula of the sizes was found for a number that", value);
    });
  }

  /** An `int64` vector, such as a shape. */
  ints(values: readonly (number | Size)[]): Wire {
    const runs: (number[] | Wire)[] = [];
    for (const value of values) {
      const last = runs.at(-1);
      if (typeof value !== "number" && !isFixed(value)) {
        const entry = (): Wire => this.add("Unsqueeze", [this.scalar(value), this.ints([0])]);
        runs.push(this.once(`entry ${value.join()}`, entry));
      } else if (Array.isArray(last)) last.push([value].flat()[0]);
      else runs.push([[value].flat()[0]]);
    }
    const parts = (runs.length > 0 ? runs : [[]]).map((run) =>
      Array.isArray(run)
        ? this.constant(fromValues(BigInt64Array.from(run, BigInt), [run.length], "int64"))
        : run,
    );
    return parts.length > 1 ? this.add("Concat", parts, { axis: 0 }) : parts[0];
  }

  /** `0, 1, ...` up to but without `count`, as `int64`. */
  range(count: Size | Wire): Wire {
    const end = "name" in count ? count : this.scalar(count);
    return this.add("Range", [this.scalar(0), end, this.scalar(1)]);
  }
}
