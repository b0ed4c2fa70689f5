// A module's forward pass with int8 products.

import { noGrad } from "../../autograd";
import { optimize } from "../flows";
import type { Node } from "../graph/ir";
import { withoutGradientMarks } from "./compile";
import { unchanged } from "./prelude";
import { quantizeProducts, type Range } from "../rules/int8";
import { specialising } from "../trace/specialisation";

/** `forward`, quantized. The weights are quantized again once they have changed. */
export function inInt8(
  forward: (...args: unknown[]) => unknown,
  rangeOf?: (node: Node) => Range | undefined,
): (...args: unknown[]) => unknown {
  const run = specialising(forward, (traced, { recorder }) => {
    const graph = quantizeProducts(optimize(withoutGradientMarks(traced)), rangeOf);
    const updated = new Set(traced.updates.map(({ target }) => target));
    for (const source of traced.sources) {
      if (source.kind === "state" && !updated.has(source.name))
        recorder.guards.add(unchanged(source.tensor));
    }
    return { run: (inputs) => graph.run(...inputs), bytes: Infinity };
  });
  return (...args) => noGrad(() => run(...args));
}
