// Copies the nodes of an imported model into the file, control flow and quantization included.

import { isFloat } from "../../../../kernels/base/dtype";
import { graphsIn, type OnnxGraph, type OnnxNode, type ValueInfo, type ValueType } from "../graph";
import type { OnnxModel } from "../model";
import { dataTypeOf, dtypeOf, type DataType } from "../proto/data-types";
import { isForeign } from "../registry";
import { dataTypeOfTensor } from "../values";
import { isMember } from "../weights";
import { canUpgrade, upgrade, type Rewritten } from "./upgrade";
import type { Attribute, Port, Wire, Writer, WrittenGraph } from "./writer";

export interface Placement {
  /** What the state-dict keys of the model's weights start with. */
  readonly prefix: string;
  /** Whether it runs at another batch size than the shapes in its subgraphs say. */
  readonly isResized: boolean;
}

type Lookup = (name: string) => Wire | undefined;

const nodesIn = (graph: OnnxGraph): OnnxNode[] => graphsIn(graph).flatMap(({ nodes }) => nodes);

export function tensorTypeOf({ type }: ValueInfo): (ValueType & { kind: "tensor" }) | undefined {
  return type?.kind === "tensor" ? type : undefined;
}

/** The latest opset of a standard operator in `model`. */
export function opsetOf({ originalGraph, info }: OnnxModel): number {
  const versions = nodesIn(originalGraph).flatMap(({ domain, version }) => (domain ? [] : version));
  return versions.reduce((a, b) => Math.max(a, b), info.opsets.get("") ?? 1);
}

/** The element types of the inputs, the initializers and the results of casts. */
function typesIn(graph: OnnxGraph): DataType[] {
  const casts = nodesIn(graph).map(
    ({ type, attributes }) => type === "Cast" && attributes.get("to"),
  );
  return [
    ...graph.inputs.flatMap((input) => tensorTypeOf(input)?.type ?? []),
    ...graphsIn(graph).flatMap(({ initializers }) =>
      [...initializers.values()].map(dataTypeOfTensor),
    ),
    ...casts.flatMap((to) => (to && dataTypeOf(Number(to.value))) || []),
  ];
}

/** Whether a value of `graph` may have a type that our tensors do not, such as float16. */
export const hasWidenedTypes = (graph: OnnxGraph): boolean =>
  typesIn(graph).some((type) => type !== dtypeOf(type));

const hasOtherFloats = (graph: OnnxGraph): boolean =>
  typesIn(graph).some((type) => type !== "float32" && isFloat(dtypeOf(type)));

/** Whether the nodes of `model` can stand in a file of `opset`, and mean there what they do here. */
export function canInline(model: OnnxModel, opset: number): boolean {
  const graph = model.originalGraph;
  const declared = [...graph.inputs, ...graph.outputs].flatMap(
    (info) => tensorTypeOf(info)?.type ?? [],
  );
  const floats = declared.map(dtypeOf).filter(isFloat);
  const [weight] = [...graph.initializers.values()].filter(isMember);
  // After `to()`, the weights are of another type than the constants and the inputs.
  const isConverted = weight && floats.length > 0 && !floats.includes(weight.dtype);
  const isMixed = hasOtherFloats(graph);
  return (
    !isConverted &&
    nodesIn(graph).every((node) => !isForeign(node) && canUpgrade(node, opset, isMixed))
  );
}

/** Gives each input a new wire, and each output the wire that `write` makes for it from those. */
export function wirePorts(
  inputs: readonly Omit<Port, "wire">[],
  outputs: readonly Omit<Port, "wire">[],
  write: (inputs: Wire[]) => Wire[],
): Record<"inputs" | "outputs", Port[]> {
  const given = inputs.map((port) => ({ ...port, wire: { name: port.name } }));
  const wires = write(given.map(({ wire }) => wire));
  return { inputs: given, outputs: outputs.map((port, i) => ({ ...port, wire: wires[i] })) };
}

class Inliner {
  constructor(
    private readonly writer: Writer,
    private readonly placement: Placement,
  ) {}

  private subgraph(graph: OnnxGraph, outer: Lookup): WrittenGraph {
    const portOf = (info: ValueInfo): ValueInfo => {
      const type = tensorTypeOf(info);
      return type && this.placement.isResized
        ? { ...info, type: { ...type, shape: undefined } }
        : info;
    };
    const [inputs, outputs] = [graph.inputs.map(portOf), graph.outputs.map(portOf)];
    return this.writer.subgraph(() => ({
      name: graph.name,
      ...wirePorts(inputs, outputs, (wires) => this.graph(graph, wires, outer)),
    }));
  }

  private node(original: OnnxNode, read: Lookup): (Wire | undefined)[] {
    const { writer } = this;
    const attributes = Array.from(original.attributes, ([name, item]): [string, Attribute] => [
      name,
      item.kind === "graph" ? { graph: this.subgraph(item.value, read) } : item,
    ]);
    const node: Rewritten = {
      type: original.type,
      inputs: original.inputs.map(read),
      attributes: Object.fromEntries(attributes),
    };
    writer.scope = original.name;
    upgrade(writer, original, node);
    const outputs = original.outputs.map((name) => (name ? { name } : undefined));
    const { type, inputs, finish } = node;
    const own = finish ? [{ name: `${original.name}/${type}` }] : outputs;
    writer.append({ name: original.name, type, inputs, attributes: node.attributes, outputs: own });
    return finish ? [Object.assign(finish(own[0] as Wire), outputs[0])] : outputs;
  }

  graph(graph: OnnxGraph, inputs: readonly Wire[], outer?: Lookup): Wire[] {
    const wires = new Map<string, Wire | undefined>(
      graph.inputs.map(({ name }, i) => [name, inputs[i]]),
    );
    for (const [name, tensor] of graph.initializers) {
      const key = isMember(tensor) ? this.placement.prefix + name : name;
      wires.set(name, this.writer.stored(key, tensor, dataTypeOfTensor(tensor)));
    }
    const read: Lookup = (name) => (name ? (wires.get(name) ?? outer?.(name)) : undefined);
    for (const node of graph.nodes) {
      this.node(node, read).forEach((wire, i) => wires.set(node.outputs[i], wire));
    }
    return graph.outputs.map(({ name }) => read(name) as Wire);
  }
}

/** Writes the nodes of `graph` on `inputs`, and gives its outputs. */
export function inline(
  writer: Writer,
  graph: OnnxGraph,
  inputs: readonly Wire[],
  placement: Placement,
): Wire[] {
  const { scope } = writer;
  writer.hasOtherFloats = hasOtherFloats(graph);
  const outputs = new Inliner(writer, placement).graph(graph, inputs);
  writer.scope = scope;
  return outputs;
}
