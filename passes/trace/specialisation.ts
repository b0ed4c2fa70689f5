// A function that is traced once for each kind of call, and from then on runs as a graph.

import {
  activeTracer,
  guard,
  isGradEnabled,
  untraced,
  type Storage,
  type Tensor,
} from "../../autograd";
import { sameSpec } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { countUses, type Value } from "../graph/ir";
import { TraceCache, type Cached } from "./cache";
import type { Guard } from "./guards";
import { ScopeNames } from "./names";
import { Recorder } from "./recorder";
import { graphOf, traceCall, type Trace } from "./trace";
import { flattenTree, mapResult } from "./tree";

export interface Runnable {
  readonly run: (inputs: readonly Tensor[]) => Tensor[];
  /** About how much memory it holds. With `Infinity`, few traces are kept. */
  readonly bytes: number;
}

/** Makes a traced graph ready to run. It may add guards to the trace's recorder. */
export type Prepare = (graph: Graph, trace: Trace) => Runnable;

/**
 * Whether the function may have kept a tensor in a variable for its next call, as a hidden state:
 * it computed a value like one that it read from no module, or detached one and did not use it.
 */
function mayCarryState(graph: Graph): boolean {
  const detached = graph.nodes.filter(({ op }) => op === "detach");
  const uses = detached.length > 0 ? countUses(graph) : undefined;
  if (detached.some(({ name }) => !uses?.has(name))) return true;
  const updated = new Set(graph.updates.map(({ target }) => target));
  const isReplaceable = (source: Value): boolean =>
    /^state(_\d+)?$/.test(source.name) && !updated.has(source.name);
  const candidates = graph.sources.filter(
    (source) => source.kind === "state" && !source.tensor.requiresGrad && isReplaceable(source),
  );
  return candidates.some((source) =>
    graph.nodes.some(({ outputs }) => outputs.some((output) => sameSpec(source, output))),
  );
}

/** One trace of the function: when it holds, and how a call of it runs. */
class Specialisation implements Cached {
  readonly holds: Guard;
  readonly bytes: number;
  /** Whether it serves one call only, because the next may find state that this one made. */
  readonly isProvisional: boolean;
  private readonly result: unknown;
  private readonly run: Runnable["run"];
  /** For each input, whether a call overwrites it, and whether it changes it or its `.grad`. */
  private readonly roles: readonly { isOverwritten: boolean; isChanged: boolean }[];
  /** For the memory of each tensor from outside, whether a call changes it or its `.grad`. */
  private readonly outside = new Map<Storage, boolean>();

  constructor(
    readonly key: readonly unknown[],
    trace: Trace,
    mayBeFirst: boolean,
    prepare: Prepare,
  ) {
    const initialises = mayBeFirst && trace.recorder.mayInitialise();
    const graph = graphOf(trace, initialises);
    this.isProvisional = initialises || (mayBeFirst && mayCarryState(graph));
    const updated = new Set(graph.updates.map(({ target }) => target));
    const changed = new Set([...updated, ...graph.gradients.map(({ target }) => target)]);
    for (const source of graph.sources) {
      if (source.kind === "grad" && updated.has(source.name)) changed.add(source.of);
    }
    this.roles = graph.inputs.map(({ name }) => ({
      isOverwritten: updated.has(name),
      isChanged: changed.has(name),
    }));
    for (const source of graph.sources) {
      if (source.kind !== "state" || this.outside.get(source.tensor.storage)) continue;
      this.outside.set(source.tensor.storage, changed.has(source.name));
    }
    // The tensors of a class instance among the arguments count as coming from outside.
    for (const part of key) if (typeof part === "object" && part) trace.recorder.watch(part);
    this.result = trace.result;
    ({ run: this.run, bytes: this.bytes } = prepare(graph, trace));
    this.holds = trace.recorder.guards.combined();
  }

  fits(inputs: readonly Tensor[]): boolean {
    return (
      !this.isProvisional &&
      this.roles.every(({ isOverwritten }, i) => !isOverwritten || !inputs[i].copiedBy) &&
      this.holds()
    );
  }

  /** The inputs that share memory with another source, where a change to one would miss the other. */
  aliased(inputs: readonly Tensor[]): Tensor[] {
    const { roles, outside } = this;
    const changed = inputs.filter((_, i) => roles[i].isChanged);
    return inputs.filter(({ storage }, i) => {
      if (!roles[i].isChanged)
        return outside.get(storage) || changed.some((other) => other.storage === storage);
      return (
        outside.has(storage) || inputs.some((other, j) => j !== i && other.storage === storage)
      );
    });
  }

  call(inputs: readonly Tensor[]): unknown {
    const outputs = this.run(inputs);
    let next = 0;
    return mapResult(this.result, () => outputs[next++]);
  }
}

/** `fn` by way of its graph. It keeps the `cacheSize` traces that were used last. */
export function specialising(
  fn: (...args: unknown[]) => unknown,
  prepare: Prepare,
  cacheSize?: number,
): (...args: unknown[]) => unknown {
  const cache = new TraceCache<Specialisation>(cacheSize);
  let names = new ScopeNames();

  /** The trace for `args`, and its inputs. Tensors in `pinned` count as coming from outside. */
  const specialise = (args: unknown[], pinned: readonly Tensor[]): [Specialisation, Tensor[]] => {
    const inputs: Tensor[] = [];
    const key: unknown[] = [isGradEnabled()];
    flattenTree(args, pinned, inputs, key);
    const known = cache.find(key, (entry) => entry.fits(inputs));
    if (known) return [known, inputs];
    const first = cache.find(key, ({ isProvisional }) => isProvisional);
    // The modules are walked again only if they may have changed.
    if (!cache.latest?.holds() || cache.latest.isProvisional) names = new ScopeNames();
    const trace = traceCall(fn, args, { pinned }, new Recorder({ names }));
    return [cache.add(new Specialisation(key, trace, !first, prepare), first), inputs];
  };

  const choose = (args: unknown[]): [Specialisation, Tensor[]] => {
    const found = specialise(args, []);
    const aliased = found[0].aliased(found[1]);
    return aliased.length === 0 ? found : specialise(args, aliased);
  };

  return (...args) => {
    const [chosen, inputs] = activeTracer() ? untraced(() => choose(args)) : choose(args);
    // The trace of a caller holds only while this one does. No new object equals an earlier one.
    if (activeTracer()) guard(() => (chosen.isProvisional ? {} : chosen.holds()));
    return chosen.call(inputs);
  };
}
