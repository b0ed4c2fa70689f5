// compile(): a function that traces itself, and from then on runs as a plan.

import {
  activeTracer,
  badArgument,
  checkInteger,
  checkOptions,
  isGradEnabled,
  type Tensor,
} from "../../autograd";
import { GraphError } from "../../kernels/errors";
import { optimize, type PassList } from "../flows";
import { Graph } from "../graph/graph";
import type { Guard } from "../graph/step-recorder";
import { rewrite } from "../rules/match";
import { asFunction, follow, graphOf, type Trace, type Traceable } from "../trace";
import { flattenTree, mapTensors } from "../tree";
import { Arena, Plan } from "./plan";
import { Pullback } from "./pullback";

export interface CompileOptions {
  /** The passes and flows to run. Default `["fuse"]`. */
  readonly passes?: PassList;
  /** How many traces to keep, for different shapes and modes. Default 16. */
  readonly cacheSize?: number;
}

/** A plan has no tape, so what only guides gradients would just stand in the way of fusion. */
function withoutGradientMarks(graph: Graph): Graph {
  return rewrite(graph, ({ op, inputs }) =>
    op === "detach" || op === "customGradient" ? inputs[0] : undefined,
  );
}

/** The plan for one kind of call. */
class Specialisation {
  private readonly plan: Plan;
  private readonly guards: readonly Guard[];
  private readonly result: unknown;
  private readonly pullback: Pullback | undefined;
  /** Whether it holds for this call only, because the call may have made state for later ones. */
  readonly provisional: boolean;

  constructor(
    readonly key: readonly unknown[],
    trace: Trace,
    mayBeFirst: boolean,
    toPlan: (graph: Graph) => Plan,
  ) {
    this.provisional = mayBeFirst && trace.recorder.mayInitialise();
    const graph = graphOf(trace, this.provisional);
    this.guards = [...trace.recorder.guards];
    this.result = trace.result;
    const pullback = new Pullback(trace, graph, toPlan);
    this.pullback = pullback.isNeeded ? pullback : undefined;
    this.plan = toPlan(graph);
  }

  fits(key: readonly unknown[]): boolean {
    const { key: own } = this;
    return (
      key.length === own.length &&
      key.every((part, i) => Object.is(part, own[i])) &&
      this.guards.every((holds) => holds())
    );
  }

  /** The graph reads an input and a tensor that it overwrites as two, so they must not share memory. */
  private separate(bound: Tensor[], inputCount: number): void {
    for (const slot of this.plan.updated) {
      for (let other = 0; other < (slot < inputCount ? bound.length : inputCount); other++) {
        if (other === slot || bound[other].storage !== bound[slot].storage) continue;
        throw new GraphError(
          `A compiled function changes "${this.plan.graph.sources[slot].name}" in place, and was also given its ` +
            `memory as "${this.plan.graph.sources[other].name}". Pass a clone().`,
        );
      }
    }
  }

  call(inputs: readonly Tensor[]): unknown {
    const { plan, pullback } = this;
    const bound = plan.bind(inputs);
    this.separate(bound, inputs.length);
    const record = pullback?.prepare(inputs, (source) => plan.boundTo(source, bound));
    const outputs = plan.run(bound);
    record?.(outputs);
    continueBackward(inputs, plan);
    let next = 0;
    return mapTensors(this.result, () => outputs[next++]);
  }
}

/** A backward pass inside the function stops at its inputs. It goes on here into what made them. */
function continueBackward(inputs: readonly Tensor[], plan: Plan): void {
  let total: Tensor | undefined;
  for (const input of inputs) {
    const { storedGrad } = input;
    if (input.isLeaf || !storedGrad || !plan.graph.gradients.length) continue;
    input.storedGrad = null;
    storedGrad.storage.exposures++;
    const term = input.mul(storedGrad).sum().to("float64");
    total = total?.add(term) ?? term;
  }
  total?.backward();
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
  const fn = asFunction("compile", target instanceof Graph ? replaying(target) : target);
  const arena = new Arena();
  const toPlan = (graph: Graph): Plan =>
    new Plan(optimize(withoutGradientMarks(graph), passes), arena);
  /** The most recently used comes first. */
  const cache: Specialisation[] = [];
  let lastWasProvisional = false;

  return (...args) => {
    if (activeTracer()) return fn(...args);
    const inputs: Tensor[] = [];
    const key: unknown[] = [isGradEnabled()];
    flattenTree(args, inputs, key);
    const position = cache.findIndex((known) => known.fits(key));
    const chosen =
      cache[position] ?? new Specialisation(key, follow(fn, args), !lastWasProvisional, toPlan);
    if (position < 0) lastWasProvisional = chosen.provisional;
    if (position > 0) cache.splice(position, 1);
    if (position !== 0 && !chosen.provisional)
      cache.length = Math.min(cache.unshift(chosen), cacheSize);
    return chosen.call(inputs);
  };
}
