// Running JavaScript on every call, and its tensor operations as a plan for as long as they repeat.

import { isGradEnabled, type Storage, type Tensor } from "../../autograd";
import { Graph } from "../graph/graph";
import { inputsOf, type GraphData, type Source } from "../graph/ir";
import { changesFrom, outlineOf, storageOf } from "../graph/outline";
import { TraceCache, type Cached } from "../trace/cache";
import { DeferredRecorder } from "../trace/deferred";
import { ScopeNames } from "../trace/names";
import { tensorsIn } from "../trace/tree";
import { planner } from "./compile";
import type { Plan } from "./plan";

/** What the calls so far have shown, by the names of values. It decides how a plan rounds. */
export interface Learned {
  /** The numbers and tensors that differed between two calls. They are inputs of the plans. */
  readonly varying: string[];
  /** The results that were read after their call had ended. They are outputs. */
  readonly readLater: string[];
}

/** What an item of a key takes, with its share of the names in it. */
const BYTES_PER_PART = 16;

interface Entry extends Cached {
  readonly changes: ReturnType<typeof changesFrom>;
  readonly plan: Plan;
}

/** A call gives what it would give eagerly, up to rounding, whatever its JavaScript does. */
export class DeferredCalls {
  private readonly cache = new TraceCache<Entry>();
  private plansMade = 0;
  private readonly names = new ScopeNames();
  private readonly toPlan: (graph: Graph) => Plan;

  constructor(
    private readonly learned: Learned,
    recompute: boolean,
  ) {
    this.toPlan = planner({ recompute });
  }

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
    const { structure, sizes } = outlineOf(graph);
    const key = structure.concat(sizes, isGradEnabled());
    const known = cache.find(key, () => true);
    const changed = known?.changes(sources).map(({ name }) => name) ?? [];
    if (known && changed.length === 0) return known.plan;
    if (known) {
      learned.varying.push(...changed);
      return this.planFor(recorded, given, maxPlans, known);
    }
    if (!stale && ++this.plansMade > maxPlans) return undefined;
    const plan = this.toPlan(new Graph(graph));
    const bytes = plan.bytes + BYTES_PER_PART * key.length;
    return cache.add({ key, changes: changesFrom(sources), plan, bytes }, stale).plan;
  }
}
