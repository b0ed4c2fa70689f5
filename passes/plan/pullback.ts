// The gradient of a compiled function that leaves `backward()` to its caller.

import {
  activeTracer,
  grad,
  isGradEnabled,
  noGrad,
  recordNode,
  saveForBackward,
  withoutOuterHooks,
  zeros,
  zerosLike,
  type Edge,
  type LazyGradient,
  type TapeNode,
  type Tensor,
} from "../../autograd";
import { withCleanup } from "../../kernels/base/cleanup";
import { Graph } from "../graph/graph";
import { countUses, withoutDeadNodes, type Source } from "../graph/ir";
import { rewrite } from "../rules/match";
import { type Trace } from "../trace/trace";
import type { Plan } from "./plan";

type Edges = ReadonlySet<Edge | null>;

const edgesOf = (tensors: readonly Tensor[]): Set<Edge | null> =>
  new Set(tensors.map(({ edge }) => edge));

/** The edges that the gradients of `tensors` reach, up to `ends`. */
function edgesBehind(tensors: readonly Tensor[], ends: Edges): Edges {
  const reached = edgesOf(tensors);
  for (const edge of reached) {
    if (!ends.has(edge)) edge?.node?.inputs.forEach((input) => reached.add(input));
  }
  return reached;
}

/** A test of whether a gradient can go from one of `tensors` to `ends`: no node on the way is freed. */
function passable(tensors: readonly Tensor[], ends: Edges): (tensor: Tensor) => boolean {
  const blocked = new Set<TapeNode | null>();
  const isBlocked = (edge: Edge | null): boolean =>
    edge !== null && !ends.has(edge) && blocked.has(edge.node);
  const nodes = [...edgesBehind(tensors, ends)].flatMap((edge) => edge?.node ?? []);
  for (const node of nodes.sort((a, b) => a.id - b.id)) {
    if (!node.backward || node.inputs.some(isBlocked)) blocked.add(node);
  }
  return ({ edge }) => edge !== null && !isBlocked(edge);
}

/** Runs `fn` with no gradient passing through what made `leaves`: that is the caller's tape. */
function stoppingAt<Result>(leaves: readonly Tensor[], fn: () => Result): Result {
  const nodes = leaves.flatMap(({ edge }) => edge?.node ?? []);
  const saved = new Map(nodes.map((node) => [node, node.backward]));
  for (const node of nodes) node.backward = () => [];
  return withCleanup(
    () => withoutOuterHooks(fn),
    () => saved.forEach((backward, node) => (node.backward = backward)),
  );
}

/**
 * A backward graph for when only some of its last inputs, the seeds, are `given`. What only the
 * others feed is zero. Computing it from zeros would give NaN where a derivative is infinite.
 */
function withSeeds(graph: Graph, given: readonly boolean[]): Graph {
  const seeds = graph.inputs.slice(-given.length);
  const isFed = new Map(seeds.map(({ name }, i) => [name, given[i]]));
  for (const { inputs, outputs } of graph.nodes) {
    if (!inputs.some((name) => isFed.has(name))) continue;
    const fed = inputs.some((name) => isFed.get(name));
    for (const { name } of outputs) isFed.set(name, fed);
  }
  return rewrite(graph, ({ name, outputs }) =>
    isFed.get(name) === false
      ? outputs.map(({ shape, dtype }) => zeros(shape, { dtype }))
      : undefined,
  );
}

/** The backward pass from one choice of the outputs. */
interface Variant {
  readonly graph: Graph;
  readonly reached: Edges;
  plan?: Plan;
}

const MAX_VARIANTS = 16;

/**
 * A graph that computes the function again, and then the gradients of its inputs and parameters. So
 * a call that no backward pass follows keeps nothing, and is as fast as plain inference.
 */
export class Pullback {
  /** Its inputs are the sources of the forward graph that vary, and then a gradient for each output. */
  private readonly graph: Graph | { readonly error: unknown };
  private readonly variants = new Map<string, Variant>();
  private readonly sources: readonly Source[];
  /** The sources that the gradients need, and that the function itself overwrites. */
  private readonly overwritten: ReadonlySet<string>;
  /** The outputs that are leaves which the function made. */
  private readonly newLeaves: readonly number[];
  /** The other outputs that require a gradient. */
  private readonly differentiable: readonly number[];
  private readonly leaves: readonly Tensor[];
  /** The edge of each leaf in the trace. Freezing and unfreezing a parameter gives it another. */
  private readonly edges: readonly (Edge | null)[];
  private readonly ends: Edges;

  constructor(
    private readonly trace: Trace,
    forward: Graph,
    private readonly toPlan: (graph: Graph) => Plan,
  ) {
    const { results, recorder } = trace;
    const given = new Set(recorder.givenTensors());
    this.ends = edgesOf([...given]);
    const isPassable = passable(results, this.ends);
    const tracked = [...results.keys()].filter((i) => isPassable(results[i]));
    const isNewLeaf = (i: number): boolean => results[i].isLeaf && !given.has(results[i]);
    this.newLeaves = tracked.filter(isNewLeaf);
    this.differentiable = tracked.filter((i) => !isNewLeaf(i));
    const reached = edgesBehind(this.resultsAt(this.differentiable), this.ends);
    const candidates = new Set([...given, ...this.resultsAt(this.newLeaves)]);
    this.leaves = [...candidates].filter(({ edge }) => edge && reached.has(edge));
    this.edges = this.leaves.map(({ edge }) => edge);
    this.sources = forward.sources.filter(({ kind }) => kind !== "constant");
    try {
      this.graph = this.traceBackward();
    } catch (error) {
      // Eager code would meet this only if it went on to call backward().
      this.graph = { error };
    }
    const uses = this.graph instanceof Graph ? countUses(this.graph) : undefined;
    const targets = forward.updates.map(({ target }) => target);
    this.overwritten = new Set(targets.filter((target) => uses?.has(target)));
  }

  /** Whether any output requires a gradient. */
  get isNeeded(): boolean {
    return this.newLeaves.length + this.differentiable.length > 0;
  }

  private resultsAt(positions: readonly number[]): Tensor[] {
    return positions.map((i) => this.trace.results[i]);
  }

  private traceBackward(): Graph {
    const { recorder } = this.trace;
    const outputs = recorder.during(() => {
      if (this.leaves.length === 0) return [];
      const ys = this.resultsAt(this.differentiable);
      const gradOutputs = ys.map((y) => recorder.addInput("gradient", y.detach()));
      const grads = stoppingAt(this.leaves, () =>
        grad(ys, this.leaves, { gradOutputs, retainGraph: true, allowUnused: true }),
      );
      // Named outside noGrad they would be detached, and could not be differentiated again.
      const values = noGrad(() => grads.map((each) => recorder.nameOf(each)));
      return values.map((value, i) => ({ name: `gradient_${i}`, value }));
    });
    const varying = new Set(this.sources);
    const sources = recorder.draft.sources.map((source): Source => {
      const { name, shape, dtype } = source;
      return varying.has(source) ? { kind: "input", name, shape, dtype } : source;
    });
    const { nodes } = recorder.draft;
    const writes = { updates: [], gradients: [], effects: [] };
    return new Graph(withoutDeadNodes({ sources, prelude: [], nodes, outputs, ...writes }));
  }

  private variantFor(given: readonly boolean[]): Variant {
    if (!(this.graph instanceof Graph)) throw this.graph.error;
    const key = given.join();
    const known = this.variants.get(key);
    if (known) return known;
    const ys = this.resultsAt(this.differentiable.filter((_, i) => given[i]));
    const variant = { graph: withSeeds(this.graph, given), reached: edgesBehind(ys, this.ends) };
    if (this.variants.size === MAX_VARIANTS) this.variants.clear();
    this.variants.set(key, variant);
    return variant;
  }

  private gradientsOf(variant: Variant, inputs: readonly Tensor[]): Tensor[] {
    // Only the ordinary operators can be differentiated again, or traced.
    if (isGradEnabled() || activeTracer()) return variant.graph.run(...inputs);
    const plan = (variant.plan ??= this.toPlan(variant.graph));
    return plan.run(plan.bind(inputs));
  }

  /** Call this before a run. The result puts that run's outputs on the tape. */
  prepare(
    inputs: readonly Tensor[],
    tensorOf: (source: Source) => Tensor,
  ): (outputs: readonly Tensor[]) => void {
    const kept = this.sources.map((source) =>
      this.overwritten.has(source.name) ? tensorOf(source).clone() : tensorOf(source),
    );
    const restore = saveForBackward("a compiled function", kept);
    return (outputs) => {
      const real = new Map(this.trace.inputs.map((standIn, i) => [standIn, inputs[i]]));
      for (const i of this.newLeaves) real.set(this.trace.results[i], outputs[i].requiresGrad_());
      const leaves = this.leaves.map((leaf) => real.get(leaf) ?? leaf);
      const ys = this.differentiable.map((i) => outputs[i]);
      recordNode("compiled", leaves, ys, (grads) => {
        const variant = this.variantFor(grads.map((each) => each !== null));
        const seeds = ys.map((y, i) => grads[i] ?? zerosLike(y));
        return this.gradientsOf(variant, [...restore(), ...seeds]).map((each, i): LazyGradient =>
          variant.reached.has(this.edges[i]) ? () => each : null,
        );
      });
    };
  }
}
