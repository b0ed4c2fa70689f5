// From a written graph to its message: what is needed of it, under names that are all different.

import { Tensor } from "../../../../autograd";
import { Draft as Names } from "../../../../passes/graph/draft";
import type { Axis, ValueType } from "../graph";
import { codeOf } from "../proto/data-types";
import { attributeCodes, toInt64, type Draft } from "../proto/messages";
import type * as proto from "../proto/messages";
import { dataTypeOfTensor } from "../values";
import { storedBytes } from "./narrow";
import type { Attribute, Port, Wire, WrittenGraph, WrittenNode } from "./writer";

const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);

function encodeAxis(axis: Axis): Draft<proto.Dimension> {
  return axis === null ? {} : typeof axis === "number" ? { dimValue: axis } : { dimParam: axis };
}

function encodeType(type: ValueType | undefined): Draft<proto.TypeProto> | null {
  if (!type) return null;
  if (type.kind !== "tensor") return { [`${type.kind}Type`]: { elemType: encodeType(type.item) } };
  const shape = type.shape ? { dim: type.shape.map(encodeAxis) } : null;
  return { tensorType: { elemType: codeOf(type.type), shape } };
}

function encodeTensor(
  name: string,
  tensor: Tensor,
  type = dataTypeOfTensor(tensor),
): Draft<proto.TensorProto> {
  return { name, dims: tensor.shape, dataType: codeOf(type), rawData: storedBytes(tensor, type) };
}

const subgraphsOf = ({ attributes }: WrittenNode): WrittenGraph[] =>
  Object.values(attributes).flatMap((item) =>
    typeof item === "object" && "graph" in item ? item.graph : [],
  );

/** `graph` without the nodes that its outputs do not need. What it reads is added to `needed`. */
function pruned(graph: WrittenGraph, needed: Set<Wire | undefined>): WrittenGraph {
  for (const { wire } of graph.outputs) needed.add(wire);
  const nodes = graph.nodes.toReversed().filter((node) => {
    if (!node.outputs.some((wire) => wire && needed.has(wire))) return false;
    for (const wire of node.inputs) needed.add(wire);
    for (const inner of subgraphsOf(node)) pruned(inner, needed);
    return true;
  });
  return { ...graph, nodes: nodes.reverse() };
}

class Encoder {
  readonly initializers: Draft<proto.TensorProto>[] = [];
  private readonly valueNames = new Names();
  private readonly nodeNames = new Names();
  private readonly named = new Map<Wire, string>();

  nameOf(wire: Wire | undefined, wanted = wire?.name): string {
    if (!wire) return "";
    let name = this.named.get(wire);
    if (name !== undefined) return name;
    this.named.set(wire, (name = this.valueNames.takeName(wanted || "value")));
    if (wire.tensor) this.initializers.push(encodeTensor(name, wire.tensor, wire.type));
    return name;
  }

  private attribute(value: Attribute): Draft<proto.AttributeProto> {
    const codes = attributeCodes;
    if (typeof value === "number") return { type: codes.int, i: value };
    if (typeof value === "string") return { type: codes.string, s: utf8(value) };
    if (value instanceof Tensor) return { type: codes.tensor, t: encodeTensor("", value) };
    if ("float" in value) return { type: codes.float, f: value.float };
    if ("graph" in value) return { type: codes.graph, g: this.graph(value.graph) };
    if (!("kind" in value)) {
      return value.every((item) => typeof item === "number")
        ? { type: codes.ints, ints: value }
        : { type: codes.strings, strings: value.map(utf8) };
    }
    const type = codes[value.kind];
    switch (value.kind) {
      case "int":
        return { type, i: toInt64(value.value) };
      case "float":
        return { type, f: value.value };
      case "type":
        return { type, tp: encodeType(value.value) };
      case "ints":
        return { type, ints: value.value.map(toInt64) };
      case "floats":
        return { type, floats: value.value };
      case "strings":
        return { type, strings: value.value.map(utf8) };
      case "tensors":
        return { type, tensors: value.value.map((tensor) => encodeTensor("", tensor)) };
      default:
        return this.attribute(value.value);
    }
  }

  private node({ name, type, inputs, outputs, attributes }: WrittenNode): Draft<proto.NodeProto> {
    return {
      name: this.nodeNames.takeName(name),
      opType: type,
      input: inputs.map((wire) => this.nameOf(wire)),
      output: outputs.map((wire) => this.nameOf(wire)),
      attribute: Object.entries(attributes).flatMap(([key, value]) =>
        value === undefined ? [] : { name: key, ...this.attribute(value) },
      ),
    };
  }

  ports(ports: readonly Port[]): Draft<proto.ValueInfoProto>[] {
    return ports.map(({ name, wire, type }) => ({
      name: this.nameOf(wire, name),
      type: encodeType(type),
    }));
  }

  graph(whole: WrittenGraph): Draft<proto.GraphProto> {
    const { name, inputs, outputs, nodes } = pruned(whole, new Set());
    const [input, output] = [this.ports(inputs), this.ports(outputs)];
    // Weights come before other values in the choice of names.
    for (const wire of nodes.flatMap((node) => node.inputs)) if (wire?.tensor) this.nameOf(wire);
    return { name: name || "graph", input, output, node: nodes.map((node) => this.node(node)) };
  }
}

/** The initializers of its subgraphs are among its own, and share the memory of their tensors. */
export function encodeGraph(graph: WrittenGraph): Draft<proto.GraphProto> {
  const encoder = new Encoder();
  return { ...encoder.graph(graph), initializer: encoder.initializers };
}
