// Running JavaScript on every call, and its tensor operations as a plan for as long as they repeat.

import { isGradEnabled, type Storage, type Tensor } from "../../autograd";
import type { TypedArray } from "../../kernels/base/dtype";
import { Graph } from "../graph/graph";
import { inputsOf, type GraphData, type Source } from "../graph/ir";
import { TraceCache, type Cached } from "../trace/cache";
import { DeferredRecorder } from "../trace/deferred";
import { ScopeNames } from "../trace/names";
import { flattenTree, tensorsIn } from "../trace/tree";
import { planner } from "./compile";
import type { Plan } from "./plan";

/** What the calls so far have shown, by the names of values. It decides how a plan rounds. */
export interface Learned {
  /** The numbers and tensors that differed between two calls. They are inputs of the plans. */
  readonly varying: string[];
  /** The results that were read after their call had ended. They are outputs. */
  readonly readLater: string[];
}

interface Entry extends Cached {
  readonly sources: readonly Source[];
  /** The memory of each source when it was planned. Converting a module replaces that. */
  readonly storages: readonly (Storage | undefined)[];
  readonly plan: Plan;
}

const storageOf = (source: Source): Storage | undefined =>
  "tensor" in source ? source.tensor.storage : undefined;

/** All of a graph but what its constants hold and which tensors its state is. */
function keyOf({ sources, nodes, outputs, updates, gradients }: GraphData): unknown[] {
  const key: unknown[] = [isGradEnabled()];
  for (const source of sources) {
    const { kind, name, dtype, shape } = source;
    key.push(kind, name, dtype, kind === "state" && source.tensor.requiresGrad, ...shape);
  }
  for (const { name, op, inputs, attrs } of nodes) {
    key.push(name, op, ...inputs);
    flattenTree(attrs, [], [], key);
  }
  for (const sinks of [outputs, updates, gradients]) {
    key.push(sinks.length);
    for (const sink of sinks) key.push("target" in sink && sink.target, sink.value);
  }
  return key;
}

function sameValues(a: TypedArray, b: TypedArray): boolean {
  for (let i = 0; i < a.length; i++) if (!Object.is(a[i], b[i])) return false;
  return true;
}

/** The names of the sources that are not what they were when `entry` was planned. */
function changedSince(entry: Entry, sources: readonly Source[]): string[] {
  const isSame = (source: Source, i: number): boolean => {
    if (!("tensor" in source)) return true;
    const { tensor } = entry.sources[i] as typeof source;
    return source.kind === "state"
      ? source.tensor === tensor && tensor.storage === entry.storages[i]
      : sameValues(source.tensor.storage.values, tensor.storage.values);
  };
  return sources.filter((source, i) => !isSame(source, i)).map(({ name }) => name);
}

/** A call gives what it would give eagerly, up to rounding, whatever its JavaScript does. */
export class DeferredCalls {
  private readonly cache = new TraceCache<Entry>(Infinity);
  private readonly names = new ScopeNames();
  private readonly toPlan = planner();

  constructor(private readonly learned: Learned) {}

  /**
   * Calls `fn`, whose `inputs` are known to vary. If it had to finish eagerly, as it does rather than
   * make more than `maxPlans` plans, `obstacle` says why.
   */
  call<Result>(
    fn: () => Result,
    inputs: readonly Tensor[],
    maxPlans: number,
  ): { result: Result; obstacle?: string } {
    const recorder = new DeferredRecorder(this.names, this.learned.readLater);
    let result: Result;
    try {
      result = recorder.during(fn);
    } catch (error) {
      // Eager code would have got as far.
      recorder.stop("It threw an error.");
      throw error;
    }
    const given = new Set<Storage | undefined>(inputs.map(({ storage }) => storage));
    recorder.end(tensorsIn(result), (graph) => {
      const plan = this.planFor(graph, given, maxPlans);
      if (!plan) return "Its operators keep changing.";
      const varying = new Set(inputsOf(plan.graph).map(({ name }) => name));
      const sources = graph.sources.filter(({ name }) => varying.has(name));
      return plan.run(plan.bind(sources.map((source) => recorder.tensorOf(source))));
    });
    return { result, obstacle: recorder.obstacle };
  }

  private planFor(
    recorded: GraphData,
    given: ReadonlySet<Storage | undefined>,
    maxPlans: number,
    stale?: Entry,
  ): Plan | undefined {
    const { cache, learned } = this;
    const sources = recorded.sources.map((source): Source => {
      const { kind, name, shape, dtype } = source;
      const varies =
        kind === "feed" ||
        (kind !== "grad" && (given.has(storageOf(source)) || learned.varying.includes(name)));
      return varies ? { kind: "input", name, shape, dtype } : source;
    });
    const graph = { ...recorded, sources };
    const key = keyOf(graph);
    const known = cache.find(key, () => true);
    const changed = known ? changedSince(known, sources) : [];
    if (known && changed.length === 0) return known.plan;
    if (known) {
      learned.varying.push(...changed);
      return this.planFor(recorded, given, maxPlans, known);
    }
    if (!stale && cache.size >= maxPlans) return undefined;
    const plan = this.toPlan(new Graph(graph));
    return cache.add({ key, sources, storages: sources.map(storageOf), plan }, stale).plan;
  }
}
