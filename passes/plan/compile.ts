// compile(): a function that traces itself, and from then on runs as a plan.

import {
  activeTracer,
  badArgument,
  checkBoolean,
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
import { guidesGradients, type Source } from "../graph/ir";
import { convolvePieces } from "../rules/joined-channels";
import { rewrite } from "../rules/match";
import { packWeights } from "../rules/packing";
import { specialising } from "../trace/specialisation";
import { asCall } from "./call";
import { chunkLogits } from "./logits/chunks";
import { wholeOrInPieces, type CompileOne } from "./pieces";
import { Arena, Plan } from "./plan";
import { recomputeActivations } from "./recompute";
import { withTemplates } from "./templates";
import { updateEarly } from "./updates";

export interface CompileOptions {
  /** The passes and flows to run. Default `["fuse"]`. */
  readonly passes?: PassList;
  /** How many traces to keep, for different shapes and modes. By default 16, or up to 128 small ones. */
  readonly cacheSize?: number;
  /** Keeps a quarter to a third of the activations, and computes the others again. Default `false`. */
  readonly recompute?: boolean;
}

/** A plan has no tape, so what only guides gradients would just stand in the way of fusion. */
export function withoutGradientMarks(graph: Graph): Graph {
  return rewrite(graph, ({ op, inputs }) => (guidesGradients(op) ? inputs[0] : undefined));
}

/** Whether a weight may be about to train, or to be written unseen. Packing it would not pay. */
function isUnsettled(source: Source): boolean {
  if (source.kind !== "state") return false;
  return source.tensor.storage.exposures > 0 || (source.tensor.requiresGrad && isGradEnabled());
}

const packsWeights = (): boolean => activeBackends()[0].name === "native";

function optimizeFully(graph: Graph): Graph {
  const optimized = optimize(withoutGradientMarks(graph));
  if (!packsWeights()) return optimized;
  return packWeights(convolvePieces(optimized, isUnsettled), isUnsettled);
}

/** Gives the function that optimizes a graph and plans it. Its plans share `arena`. */
export function planner(
  { passes, recompute }: CompileOptions = {},
  arena = new Arena(),
): (graph: Graph) => Plan {
  // A pass of the user's may depend on sizes in any way, so it runs for each.
  const optimizer = passes
    ? (graph: Graph): Graph => optimize(withoutGradientMarks(graph), passes)
    : withTemplates(optimizeFully, ({ sources }) => [packsWeights(), ...sources.map(isUnsettled)]);
  return (graph) => {
    // These two choose by size, so they are no part of a template.
    const optimized = passes ? optimizer(graph) : chunkLogits(optimizer(graph));
    return new Plan(updateEarly(recompute ? recomputeActivations(optimized) : optimized), arena);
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
  const {
    passes,
    cacheSize,
    recompute = false,
  } = checkOptions("compile", options, ["passes", "cacheSize", "recompute"]);
  checkBoolean("compile", "recompute", recompute);
  if (cacheSize !== undefined) checkInteger("compile", "cacheSize", cacheSize, 1);
  if (passes !== undefined && !Array.isArray(passes))
    throw badArgument("compile", "passes to be an array", passes);
  const fn = asFunction(
    "compile",
    (target instanceof Graph ? replaying(target) : target) as Traceable<unknown[]>,
  );
  const arena = new Arena();
  const compileOne: CompileOne = (part) => {
    const toPlan = planner({ passes, recompute }, arena);
    return specialising(part, (graph, trace) => asCall(graph, trace, toPlan), cacheSize);
  };
  const run = wholeOrInPieces(fn, compileOne);
  return (...args) => (activeTracer() || isDetectingAnomalies() ? fn(...args) : run(...args));
}
