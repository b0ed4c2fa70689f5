// Finds the single numbers that a model learned, such as a temperature, among those of its formulas.

import type { Tensor } from "../../../autograd";
import { isMask } from "./fixed";
import { readsOf, type OnnxGraph, type OnnxNode } from "./graph";
import type { Copy } from "./merged";
import type { ModelProto } from "./proto/messages";

/** A saved model's metadata has a key of this and the name, for each parameter that was a constant. */
export const PARAMETER_KEY = "gradsmith.parameter.";

/** Where PyTorch's second exporter says whether a value was a parameter, a buffer or a constant. */
const KIND_KEY = "pkg.torch.export.graph_signature.InputSpec.kind";

/** What that exporter calls a tensor that it computed: the operator, and a number. */
const COMPUTED_NAME = new RegExp(
  `^_?(${[
    "val|const|tmp|tensor|scalar_tensor|lifted_tensor|sym_float|arange|(new_)?(full|ones|zeros)(_like)?",
    "add|r?sub|mul|div|neg|abs|pow|r?sqrt|reciprocal|exp|log|sin|cos|tanh|sigmoid|softplus|relu",
    "clamp(_min|_max)?|minimum|maximum|sum|mean|where|masked_fill|clone|detach|to|to_copy|type_as",
    "convert_element_type|view|reshape|(un)?squeeze|expand|repeat|select|slice|getitem|embedding",
  ].join("|")})(_default)?(_\\d+)?$`,
);

export const isComputedName = (name: string): boolean => COMPUTED_NAME.test(name);

/** The initializers that a file calls parameters, if it tells them from the others. */
export function declaredParameters({ graph, metadataProps }: ModelProto): Set<string> | undefined {
  const kinds = (graph?.valueInfo ?? []).flatMap(({ name, metadataProps: entries }) =>
    entries.filter(({ key }) => key === KIND_KEY).map(({ value }) => [name, value]),
  );
  if (kinds.length > 0) {
    return new Set(kinds.filter(([, kind]) => kind === "PARAMETER").map(([name]) => name));
  }
  const saved = new Set(metadataProps.map(({ key }) => key));
  if (![...saved].some((key) => key.startsWith(PARAMETER_KEY))) return undefined;
  // A model that was saved inside another has that one's path before its names.
  const isSaved = (name: string): boolean =>
    name
      .split(".", 16)
      .some((_, depth) => saved.has(PARAMETER_KEY + name.split(".").slice(depth).join(".")));
  return new Set(graph?.initializer.map(({ name }) => name).filter(isSaved));
}

/**
 * Whether a single number in a file from PyTorch looks like a parameter. The name must be a path in a
 * module. A buffer has such a name too, so an epsilon and the filler of a mask go by their values.
 */
export function looksLearned(name: string, tensor: Tensor): boolean {
  const value = Number(tensor.storage.values[0]);
  const isPath = /^[\w.]+$/.test(name) && /[a-z]/i.test(name) && !isComputedName(name);
  const isEpsilon = /(^|[._])eps(ilon)?$/i.test(name) && value > 0 && value < 0.01;
  return isPath && !isEpsilon && Number.isFinite(value) && !(value < 0 && isMask(tensor));
}

/** What the second exporter calls a parameter among the arguments of a call. */
const asArgument = (name: string): string => `p_${name.replace(/\W/g, "_").toLowerCase()}`;

/** The name of the parameter that is the argument `p_layer_key` of `node`. */
function nameOfArgument({ layer }: OnnxNode, argument: string): string {
  const prefix = layer ? `${asArgument(layer)}_` : undefined;
  const isOwn = prefix && argument.startsWith(prefix);
  return isOwn ? `${layer}.${argument.slice(prefix.length)}` : argument.slice("p_".length);
}

/**
 * The second exporter stores equal numbers once, under the first one's name, so a gain that starts at
 * 2 may also be the exponent of a square. This gives each other parameter and each literal a copy,
 * and adds the names of the parameters to `learned`.
 */
export function separateNumbers(graph: OnnxGraph, learned: Set<string>, copy: Copy): OnnxGraph {
  const initializers = new Map(graph.initializers);
  const stored = new Set([...initializers.keys()].map(asArgument));
  const taken = new Set([
    ...initializers.keys(),
    ...graph.inputs.map(({ name }) => name),
    ...graph.nodes.flatMap((node) => [...readsOf(node), ...node.outputs]),
  ]);
  const named = new Set(graph.nodes.flatMap((node) => node.arguments ?? []));
  const copies = new Map<string, string>();
  const copyOf = (name: string, base: string): string => {
    const key = JSON.stringify([name, base]);
    let fresh = copies.get(key);
    if (fresh !== undefined) return fresh;
    for (fresh = base; taken.has(fresh);) fresh = `${fresh}_${taken.size}`;
    taken.add(fresh);
    copies.set(key, fresh);
    initializers.set(fresh, copy(graph.initializers.get(name) as Tensor));
    return fresh;
  };
  const nodes = graph.nodes.map((node) => {
    const given = node.arguments;
    if (!given) return node;
    const merged = given.filter((each) => each.startsWith("p_") && !stored.has(each));
    const computed = node.inputs.filter((name) => name && !graph.initializers.has(name));
    const inputs = node.inputs.map((name) => {
      if (!learned.has(name) || !graph.initializers.has(name)) return name;
      if (given.includes(asArgument(name))) return name;
      const other = merged.shift();
      if (other) {
        const own = copyOf(name, nameOfArgument(node, other));
        learned.add(own);
        return own;
      }
      // A parameter that is never an argument itself comes through a step that does nothing, such as a cast.
      const isIndirect = !named.has(asArgument(name)) && given.length > computed.length;
      return isIndirect ? name : copyOf(name, `${name}/literal`);
    });
    return { ...node, inputs };
  });
  return { ...graph, initializers, nodes };
}
