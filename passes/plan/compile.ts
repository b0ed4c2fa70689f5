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
import { specialising } from "../trace/specialisation";
import { asCall } from "./call";
import { Arena, Plan } from "./plan";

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

/** Gives the function that optimizes a graph and plans it. Its plans share one arena. */
export function planner(passes?: PassList): (graph: Graph) => Plan {
  const arena = new Arena();
  return (graph) => {
    const optimized = optimize(withoutGradientMarks(graph), passes);
    const packs = passes === undefined && activeBackends()[0].name === "native";
    return new Plan(packs ? packWeights(optimized, isUnsettled) : optimized, arena);
  };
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
  const toPlan = planner(passes);
  const run = specialising(fn, (graph, trace) => asCall(graph, trace, toPlan), cacheSize);
  return (...args) => (activeTracer() || isDetectingAnomalies() ? fn(...args) : run(...args));
}
