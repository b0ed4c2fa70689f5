// Running a function by way of its graph, which a pass has changed, for inputs of any shapes.

import { activeTracer, isGradEnabled, withTracer, type Tensor } from "../../autograd";
import type { Graph } from "../graph/graph";
import { follow, graphOf } from "./trace";
import { flattenTree, mapTensors } from "./tree";

const MAX_CACHED = 16;

interface Entry {
  readonly key: readonly unknown[];
  readonly graph: Graph;
  readonly result: unknown;
}

/** `fn` through `pass`. A graph is kept for as long as `stamp` gives the same values. */
export function throughGraph(
  fn: (...args: unknown[]) => unknown,
  pass: (graph: Graph) => Graph,
  stamp: () => readonly unknown[],
): (...args: unknown[]) => unknown {
  const cache: Entry[] = [];
  return (...args) => {
    const [inputs, key]: [Tensor[], unknown[]] = [[], [isGradEnabled(), ...stamp()]];
    flattenTree(args, [], inputs, key);
    // To a tracer, only what is made while it runs is a constant.
    const known = activeTracer() ? [] : cache;
    let entry = known.find(
      (each) => each.key.length === key.length && key.every((part, i) => part === each.key[i]),
    );
    if (!entry) {
      const traced = follow(fn, args, {});
      entry = {
        key,
        result: traced.result,
        graph: withTracer(null, () => pass(graphOf(traced, false))),
      };
      known.length = Math.min(known.unshift(entry), MAX_CACHED);
    }
    const outputs = entry.graph.run(...inputs);
    return mapTensors(entry.result, () => outputs.shift());
  };
}
