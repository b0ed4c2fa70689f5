// compile(): a function that traces itself, and from then on runs as a plan.

import {
  activeTracer,
  badArgument,
  checkInteger,
  checkOptions,
  isDetectingAnomalies,
  isGradEnabled,
  type Tensor,
} from "../../autograd";
import { activeBackends } from "../../kernels/registry";
import { asFunction, type Traceable } from "../trace/callable";
import { optimize, type PassList } from "../flows";
import { Graph } from "../graph/graph";
import type { Source } from "../graph/ir";
import { rewrite } from "../rules/match";
import { packWeights } from "../rules/packing";
import { follow } from "../trace/trace";
import { flattenTree } from "../trace/tree";
import { Arena, Plan } from "./plan";
import { Specialisation } from "./specialisation";

export interface CompileOptions {
  /** The passes and flows to run. Default `["fuse"]`. */
  readonly passes?: PassList;
  /** How many traces to keep, for different shapes and modes. Default 16. */
  readonly cacheSize?: number;
}

/** A plan has no tape, so what only guides gradients would just stand in the way of fusion. */
export function withoutGradientMarks(graph: Graph): Graph {
  return rewrite(graph, ({ op, inputs }) =>
    op === "detach" || op === "customGradient" ? inputs[0] : undefined,
  );
}

/** Whether a weight may be about to train, or to be written unseen. Packing it would not pay. */
function isUnsettled(source: Source): boolean {
  if (source.kind !== "state") return false;
  return source.tensor.storage.exposures > 0 || (source.tensor.requiresGrad && isGradEnabled());
}

function replaying(graph: Graph): Traceable<Tensor[], Tensor | Tensor[]> {
  return (...inputs) => {
    const outputs = graph.run(...inputs);
    return outputs.length === 1 ? outputs[0] : outputs;
  };
}

/**
 * Makes a function, a module or a graph run as an optimized plan: from one arena and, on the native
 * backend, in one call. It may be inference, or a whole step with `backward()` and the optimizer.
 *
 * The JavaScript in it runs only when it is traced: on the first call, and again for other shapes,
 * other arguments that are not tensors, or changed modules. Tensors are read anew on every call.
 */
export function compile(
  graph: Graph,
  options?: CompileOptions,
): (...inputs: Tensor[]) => Tensor | Tensor[];
export function compile<Args extends unknown[], Result>(
  target: Traceable<Args, Result>,
  options?: CompileOptions,
): (...args: Args) => Result;
export function compile(
  target: Traceable | Graph,
  options: CompileOptions = {},
): (...args: never[]) => unknown {
  const { passes, cacheSize = 16 } = checkOptions("compile", options, ["passes", "cacheSize"]);
  checkInteger("compile", "cacheSize", cacheSize, 1);
  if (passes !== undefined && !Array.isArray(passes))
    throw badArgument("compile", "passes to be an array", passes);
  const fn = asFunction(
    "compile",
    (target instanceof Graph ? replaying(target) : target) as Traceable<unknown[]>,
  );
  const arena = new Arena();
  const toPlan = (graph: Graph): Plan => {
    const optimized = optimize(withoutGradientMarks(graph), passes);
    const packs = passes === undefined && activeBackends()[0].name === "native";
    return new Plan(packs ? packWeights(optimized, isUnsettled) : optimized, arena);
  };
  /** The most recently used comes first. */
  const cache: Specialisation[] = [];

  /** The trace for `args`, and its inputs. Tensors in `pinned` count as coming from outside. */
  const specialise = (args: unknown[], pinned: readonly Tensor[]): [Specialisation, Tensor[]] => {
    const inputs: Tensor[] = [];
    const key: unknown[] = [isGradEnabled()];
    flattenTree(args, pinned, inputs, key);
    let position = cache.findIndex((known) => known.fits(key, inputs));
    let chosen = cache[position];
    if (!chosen) {
      position = cache.findIndex((known) => known.provisional && known.hasKey(key));
      chosen = new Specialisation(key, follow(fn, args, { pinned }), position < 0, toPlan);
    }
    if (chosen !== cache[0]) {
      if (position >= 0) cache.splice(position, 1);
      cache.length = Math.min(cache.unshift(chosen), cacheSize);
    }
    return [chosen, inputs];
  };

  return (...args) => {
    if (activeTracer() || isDetectingAnomalies()) return fn(...args);
    const [chosen, inputs] = specialise(args, []);
    const pinned = chosen.entangled(inputs);
    if (pinned.length === 0) return chosen.call(inputs);
    const [exact, others] = specialise(args, pinned);
    return exact.call(others);
  };
}
