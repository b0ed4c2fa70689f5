// Settings by the name of a layer, which hold for every node inside it.

import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";

const LISTED = 20;

const isWithin = (node: string, layer: string): boolean =>
  node === layer || node.startsWith(`${layer}.`);

/** "input" stands for every input, so the name of one is more specific, however short it is. */
const specificity = (layer: string): number => (layer === "input" ? 0 : layer.length);

/** The settings of the layers that hold any of `nodes`, the innermost last. */
export function settingsFor<Settings>(
  layers: Readonly<Record<string, Settings>>,
  nodes: readonly string[],
): Settings[] {
  return Object.keys(layers)
    .filter((layer) => nodes.some((node) => isWithin(node, layer)))
    .sort((a, b) => specificity(a) - specificity(b))
    .map((layer) => layers[layer]);
}

export function checkLayerNames(owner: string, layers: object, nodes: readonly string[]): void {
  const unknown = Object.keys(layers).find((layer) => !nodes.some((node) => isWithin(node, layer)));
  if (unknown === undefined) return;
  const known =
    nodes.slice(0, LISTED).map(quote).join(", ") + (nodes.length > LISTED ? " and more" : "");
  throw new ArgumentError(
    `${owner} has no layer ${quote(unknown)}. It takes ${known}, or the part of one before a dot.`,
  );
}
