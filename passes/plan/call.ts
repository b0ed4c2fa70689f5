// One call of a compiled function: its plan, and how its results join the caller's tape.

import { enableGrad, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import type { Graph } from "../graph/graph";
import type { Runnable } from "../trace/specialisation";
import type { Trace } from "../trace/trace";
import { BYTES_PER_NODE, type Plan } from "./plan";
import { Pullback } from "./pullback";

/** A `.grad` is found anew on each call, so no trace can tell that it is an input too. */
function checkGradientsApart(
  plan: Plan,
  inputs: readonly Tensor[],
  bound: readonly Tensor[],
): void {
  for (const slot of plan.updated) {
    const { kind, name } = plan.graph.sources[slot];
    if (kind !== "grad" || !inputs.some(({ storage }) => storage === bound[slot].storage)) continue;
    throw new GraphError(
      `A compiled function changes "${name}" in place, and was also given it as an argument. Pass a clone().`,
    );
  }
}

/** A backward pass inside the function stops at its inputs. It goes on here into what made them. */
function continueBackward(inputs: readonly Tensor[], retained: readonly (Tensor | null)[]): void {
  let total: Tensor | undefined;
  inputs.forEach((input, i) => {
    const { grad } = input;
    input.storedGrad = retained[i];
    const term = grad && input.mul(grad).sum().to("float64");
    if (term) total = total?.add(term) ?? term;
  });
  total?.backward();
}

/** A traced graph as a plan, from its inputs to its outputs. */
export function asCall(graph: Graph, trace: Trace, toPlan: (graph: Graph) => Plan): Runnable {
  const graded = new Set(graph.gradients.map(({ target }) => target));
  const getsGrad = graph.inputs.map(({ name }) => graded.has(name));
  const isTracked = trace.results.some(({ requiresGrad }) => requiresGrad);
  const backward = isTracked ? new Pullback(trace, graph, toPlan) : undefined;
  const pullback = backward?.isNeeded ? backward : undefined;
  const plan = toPlan(graph);
  const run: Runnable["run"] = (inputs) => {
    const bound = plan.bind(inputs);
    checkGradientsApart(plan, inputs, bound);
    const record = pullback?.prepare(inputs, (source) => plan.boundTo(source, bound));
    const inner = inputs.filter((input, i) => getsGrad[i] && !input.isLeaf);
    const retained = inner.map(({ storedGrad }) => storedGrad);
    const outputs = plan.run(bound);
    record?.(outputs);
    if (inner.length > 0) enableGrad(() => continueBackward(inner, retained));
    return outputs;
  };
  // A pullback holds the trace with its tape, a backward graph, and later a plan of that.
  return { run, bytes: plan.bytes + (pullback ? 4 * BYTES_PER_NODE * graph.nodes.length : 0) };
}
