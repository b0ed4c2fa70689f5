// The gradient of a compiled function that leaves `backward()` to its caller.

import {
  grad,
  recordNode,
  saveForBackward,
  zerosLike,
  isGradEnabled,
  Tensor,
  type Edge,
  type LazyGradient,
} from "../../autograd";
import { Graph } from "../graph/graph";
import { withoutDeadNodes, type Source } from "../graph/ir";
import { within, type Trace } from "../trace";
import type { Plan } from "./plan";

/** The edges that the gradient of `tensor` would reach, or none if its tape is freed. */
function edgesBehind({ edge }: Tensor): Set<Edge> {
  const reached = new Set(edge ? [edge] : []);
  for (const { node } of reached) {
    if (node && !node.backward) return new Set();
    for (const input of node?.inputs ?? []) if (input) reached.add(input);
  }
  return reached;
}

/**
 * A graph that computes the function again, and then the gradients of its inputs and parameters. So
 * a call that no backward pass follows keeps nothing, and is as fast as plain inference.
 */
export class Pullback {
  /** Its inputs are the sources of the forward graph that vary, and then a gradient for each output. */
  private readonly graph: Graph | { readonly error: unknown };
  private plan: Plan | undefined;

  private constructor(
    trace: Trace,
    private readonly sources: readonly Source[],
    private readonly leaves: readonly Tensor[],
    /** For each output, whether its gradient reaches each leaf. */
    private readonly reaches: readonly (readonly boolean[])[],
    private readonly toPlan: (graph: Graph) => Plan,
  ) {
    try {
      this.graph = this.traceBackward(trace);
    } catch (error) {
      // Eager code would meet this only if it went on to call backward().
      this.graph = { error };
    }
  }

  /** The pullback of a traced call, if any of its outputs requires a gradient. */
  static of(trace: Trace, forward: Graph, toPlan: (graph: Graph) => Plan): Pullback | undefined {
    const behind = trace.results.map(edgesBehind);
    const candidates = [...trace.inputs, ...trace.recorder.outsideTensors()];
    const leaves = candidates.filter(({ edge }) => edge && behind.some((edges) => edges.has(edge)));
    const reaches = behind.map((edges) => leaves.map(({ edge }) => edges.has(edge as Edge)));
    const sources = forward.sources.filter(({ kind }) => kind !== "constant");
    return leaves.length > 0 ? new Pullback(trace, sources, leaves, reaches, toPlan) : undefined;
  }

  private isDifferentiable(output: number): boolean {
    return this.reaches[output].includes(true);
  }

  private traceBackward({ recorder, results }: Trace): Graph {
    const outputs = within(recorder, () => {
      const ys = results.filter((_, i) => this.isDifferentiable(i));
      const gradOutputs = ys.map((y) => recorder.addInput("gradient", y.detach()));
      const grads = grad(ys, this.leaves, { gradOutputs, retainGraph: true, allowUnused: true });
      return grads.map((each, i) => ({ name: `gradient_${i}`, value: recorder.nameOf(each) }));
    });
    const varying = new Set(this.sources);
    const sources = recorder.draft.sources.map((source): Source => {
      const { name, shape, dtype } = source;
      return varying.has(source) ? { kind: "input", name, shape, dtype } : source;
    });
    const { nodes } = recorder.draft;
    return new Graph(
      withoutDeadNodes({
        sources,
        prelude: [],
        nodes,
        outputs,
        updates: [],
        gradients: [],
        effects: [],
      }),
    );
  }

  private gradientsOf(inputs: readonly Tensor[]): Tensor[] {
    if (!(this.graph instanceof Graph)) throw this.graph.error;
    // To be differentiated again, the gradients must come from the ordinary operators.
    if (isGradEnabled()) return this.graph.run(...inputs);
    this.plan ??= this.toPlan(this.graph);
    return this.plan.run(this.plan.bind(inputs));
  }

  /**
   * Call this before a run, with its sources by name. The result puts that run's outputs on the tape.
   */
  prepare(
    sourceNamed: (source: Source) => Tensor,
    leafOf: (traced: Tensor) => Tensor,
  ): (outputs: readonly Tensor[]) => void {
    const restore = saveForBackward("a compiled function", this.sources.map(sourceNamed));
    return (outputs) => {
      const positions = [...outputs.keys()].filter((i) => this.isDifferentiable(i));
      const ys = positions.map((i) => outputs[i]);
      recordNode("compiled", this.leaves.map(leafOf), ys, (grads) => {
        const gradients = this.gradientsOf([
          ...restore(),
          ...ys.map((y, i) => grads[i] ?? zerosLike(y)),
        ]);
        const isReached = (leaf: number): boolean =>
          positions.some((output, i) => grads[i] && this.reaches[output][leaf]);
        return gradients.map((each, leaf): LazyGradient => (isReached(leaf) ? () => each : null));
      });
    };
  }
}
