// The gradient of a compiled function that leaves `backward()` to its caller.

import {
  activeTracer,
  grad,
  isGradEnabled,
  recordNode,
  saveForBackward,
  zerosLike,
  type Edge,
  type LazyGradient,
  type Tensor,
} from "../../autograd";
import { Graph } from "../graph/graph";
import { countUses, withoutDeadNodes, type Source } from "../graph/ir";
import { within, type Trace } from "../trace";
import type { Plan } from "./plan";

/** The edges that the gradient of `tensor` reaches, up to `ends`, or none if its tape is freed. */
function edgesBehind({ edge }: Tensor, ends: ReadonlySet<Edge | null>): Set<Edge> {
  const reached = new Set(edge ? [edge] : []);
  for (const each of reached) {
    if (!each.node || ends.has(each)) continue;
    if (!each.node.backward) return new Set();
    for (const input of each.node.inputs) if (input) reached.add(input);
  }
  return reached;
}

/** Runs `fn` with no gradient passing through what made `leaves`: that is the caller's tape. */
function stoppingAt<Result>(leaves: readonly Tensor[], fn: () => Result): Result {
  const saved = new Map(leaves.flatMap(({ edge }) => edge?.node ?? []).map((n) => [n, n.backward]));
  for (const node of saved.keys()) node.backward = () => [];
  try {
    return fn();
  } finally {
    for (const [node, backward] of saved) node.backward = backward;
  }
}

/**
 * A graph that computes the function again, and then the gradients of its inputs and parameters. So
 * a call that no backward pass follows keeps nothing, and is as fast as plain inference.
 */
export class Pullback {
  /** Its inputs are the sources of the forward graph that vary, and then a gradient for each output. */
  private readonly graph: Graph | { readonly error: unknown };
  private plan: Plan | undefined;
  private readonly sources: readonly Source[];
  /** The sources that the gradients need, and that the function itself overwrites. */
  private readonly overwritten: ReadonlySet<string>;
  /** The outputs that are leaves which the function made. */
  private readonly newLeaves: readonly number[];
  /** The other outputs that require a gradient. */
  private readonly differentiable: readonly number[];
  private readonly leaves: readonly Tensor[];
  /** For each leaf, whether the gradient of each of those reaches it. */
  private readonly reaches: readonly (readonly boolean[])[];

  constructor(
    private readonly trace: Trace,
    forward: Graph,
    private readonly toPlan: (graph: Graph) => Plan,
  ) {
    const { results, inputs, recorder } = trace;
    const given = new Set([...inputs, ...recorder.outsideTensors()]);
    const ends = new Set([...given].map((tensor) => tensor.edge));
    const behind = results.map((result) => edgesBehind(result, ends));
    const tracked = [...results.keys()].filter((i) => behind[i].size > 0);
    const isNewLeaf = (i: number): boolean => results[i].isLeaf && !given.has(results[i]);
    this.newLeaves = tracked.filter(isNewLeaf);
    this.differentiable = tracked.filter((i) => !isNewLeaf(i));
    const reached = (leaf: Tensor): boolean[] =>
      this.differentiable.map((i) => behind[i].has(leaf.edge as Edge));
    this.leaves = [...new Set([...given, ...this.newLeaves.map((i) => results[i])])].filter(
      (leaf) => reached(leaf).includes(true),
    );
    this.reaches = this.leaves.map(reached);
    this.sources = forward.sources.filter(({ kind }) => kind !== "constant");
    try {
      this.graph = this.traceBackward();
    } catch (error) {
      // Eager code would meet this only if it went on to call backward().
      this.graph = { error };
    }
    const uses = this.graph instanceof Graph ? countUses(this.graph) : undefined;
    this.overwritten = new Set(
      forward.updates.flatMap(({ target }) => (uses?.has(target) ? target : [])),
    );
  }

  /** Whether any output requires a gradient. */
  get isNeeded(): boolean {
    return this.newLeaves.length + this.differentiable.length > 0;
  }

  private traceBackward(): Graph {
    const { recorder, results } = this.trace;
    const outputs = within(recorder, () => {
      if (this.leaves.length === 0) return [];
      const ys = this.differentiable.map((i) => results[i]);
      const gradOutputs = ys.map((y) => recorder.addInput("gradient", y.detach()));
      const grads = stoppingAt(this.leaves, () =>
        grad(ys, this.leaves, { gradOutputs, retainGraph: true, allowUnused: true }),
      );
      return grads.map((each, i) => ({ name: `gradient_${i}`, value: recorder.nameOf(each) }));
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

  private gradientsOf(inputs: readonly Tensor[]): Tensor[] {
    if (!(this.graph instanceof Graph)) throw this.graph.error;
    // To be differentiated again, the gradients must come from the ordinary operators.
    if (isGradEnabled() || activeTracer()) return this.graph.run(...inputs);
    this.plan ??= this.toPlan(this.graph);
    return this.plan.run(this.plan.bind(inputs));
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
      for (const i of this.newLeaves) outputs[i].requiresGrad = true;
      const { inputs: standIns, results } = this.trace;
      const real = (leaf: Tensor): Tensor =>
        inputs[standIns.indexOf(leaf)] ??
        outputs[this.newLeaves.find((i) => results[i] === leaf) ?? -1] ??
        leaf;
      const ys = this.differentiable.map((i) => outputs[i]);
      recordNode("compiled", this.leaves.map(real), ys, (grads) => {
        const seeds = ys.map((y, i) => grads[i] ?? zerosLike(y));
        return this.gradientsOf([...restore(), ...seeds]).map((each, leaf): LazyGradient =>
          this.reaches[leaf].some((reaches, i) => reaches && grads[i]) ? () => each : null,
        );
      });
    };
  }
}
