// Separates the tensors that PyTorch's exporters stored once because they were equal.

import type { Tensor } from "../../../autograd";
import { isUniform } from "./fixed";
import { readsOf, type OnnxGraph, type OnnxNode } from "./graph";

export type Copy = (tensor: Tensor) => Tensor;

/** The first exporter names the others with Identity nodes. */
function fromIdentities(graph: OnnxGraph, copy: Copy): OnnxGraph {
  const initializers = new Map(graph.initializers);
  const nodes = graph.nodes.filter(({ type, domain, inputs, outputs }) => {
    const original = type === "Identity" && !domain && graph.initializers.get(inputs[0]);
    if (!original || outputs.length !== 1 || outputs[0].startsWith("/")) return true;
    initializers.set(outputs[0], copy(original));
    return false;
  });
  return { ...graph, initializers, nodes };
}

/** The name that an input would have as a weight of the node's own layer, if it is another layer's. */
function ownName({ type, inputs, layer }: OnnxNode, slot: number): string | undefined {
  const [name, dot] = [inputs[slot], inputs[slot].lastIndexOf(".")];
  if (!layer || dot < 0 || !/(weight|bias)$/.test(name)) return undefined;
  // A module may read the weights of its children, and hand them its own.
  if (name.startsWith(`${layer}.`) || layer.startsWith(name.slice(0, dot + 1))) return undefined;
  const key = type.endsWith("Normalization") ? ["", "weight", "bias"][slot] : name.slice(dot + 1);
  return key ? `${layer}.${key}` : undefined;
}

/**
 * The second leaves only the layer that each node came from. Layers that share a tensor of one value,
 * such as an untrained bias, are taken to have had one each. Any other tensor was tied.
 */
function fromLayers(graph: OnnxGraph, copy: Copy): OnnxGraph {
  const initializers = new Map(graph.initializers);
  const uniform = new Map([...initializers].filter(([, tensor]) => isUniform(tensor)));
  const used = graph.nodes.flatMap((node) => [...readsOf(node), ...node.outputs]);
  const taken = new Set([...initializers.keys(), ...graph.inputs.map(({ name }) => name), ...used]);
  const sources = new Map<string, string>();
  const nodes = graph.nodes.map((node) => {
    const inputs = node.inputs.map((name, slot) => {
      const tensor = uniform.get(name);
      const own = tensor && ownName(node, slot);
      if (!own || taken.has(own) || (sources.get(own) ?? name) !== name) return name;
      if (!sources.has(own)) initializers.set(own, copy(tensor));
      sources.set(own, name);
      return own;
    });
    return { ...node, inputs };
  });
  return { ...graph, initializers, nodes };
}

export const separateCopies = (graph: OnnxGraph, copy: Copy): OnnxGraph =>
  fromLayers(fromIdentities(graph, copy), copy);
