// A module's forward pass with int8 products.

import { noGrad } from "../autograd";
import { optimize } from "../passes/flows";
import type { Node } from "../passes/graph/ir";
import { withoutGradientMarks } from "../passes/plan/compile";
import { quantizeProducts, type Range } from "../passes/rules/int8";
import { throughGraph } from "../passes/trace/through-graph";
import type { Module } from "./module";

/** `forward`, which runs `owner`, quantized. The weights are quantized again once they have changed. */
export function inInt8(
  owner: Module,
  forward: (...args: unknown[]) => unknown,
  rangeOf?: (node: Node) => Range | undefined,
): (...args: unknown[]) => unknown {
  const run = throughGraph(
    forward,
    (graph) => quantizeProducts(optimize(withoutGradientMarks(graph)), rangeOf),
    () =>
      [...owner.parameters(), ...owner.buffers()].flatMap(({ storage }) => [
        storage,
        storage.version,
      ]),
  );
  return (...args) => noGrad(() => run(...args));
}
