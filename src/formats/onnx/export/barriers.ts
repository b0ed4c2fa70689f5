// Keeps ONNX Runtime's optimizer from the rewrites that would change a result or fail to load.

import type { Wire, WrittenNode } from "./writer";

/** Operators that it removes, or looks through, where they change nothing. */
// prettier-ignore
const TRANSPARENT = new Set([
  "Identity", "Dropout", "Cast", "CastLike", "Add", "Sub", "Mul", "Div", "Expand", "Slice", "Transpose",
]);

/** The Pad node that may turn out to be just before `wire`. */
function padBefore(
  wire: Wire | undefined,
  producers: ReadonlyMap<Wire | undefined, WrittenNode>,
): WrittenNode | undefined {
  let node = wire && producers.get(wire);
  while (node && TRANSPARENT.has(node.type)) {
    const computed = node.inputs.filter((input) => input && !input.tensor);
    node = computed.length > 0 ? producers.get(computed[0]) : undefined;
  }
  return node?.type === "Pad" ? node : undefined;
}

function padsWithZeros({ inputs: [, , fill], attributes: { mode } }: WrittenNode): boolean {
  const name = typeof mode === "object" && "value" in mode ? mode.value : mode;
  return (name ?? "constant") === "constant" && !Number(fill?.tensor?.storage.values[0]);
}

/**
 * The optimizer makes a Pad of zeros the padding of a pool after it. A MaxPool then ignores those
 * zeros, and either pool refuses as many as its kernel has taps. A Max of one input keeps them apart.
 */
export function withBarriers(nodes: readonly WrittenNode[]): WrittenNode[] {
  const producers = new Map(nodes.flatMap((node) => node.outputs.map((wire) => [wire, node])));
  return nodes.flatMap((node): WrittenNode | WrittenNode[] => {
    const [x] = node.inputs;
    const pad = ["MaxPool", "AveragePool"].includes(node.type) && padBefore(x, producers);
    if (!pad || !padsWithZeros(pad)) return node;
    const copy = { name: `${node.name}/padded` };
    const barrier = { name: copy.name, type: "Max", inputs: [x], outputs: [copy], attributes: {} };
    return [barrier, { ...node, inputs: [copy] }];
  });
}
