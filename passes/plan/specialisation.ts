// One trace of a compiled function: when it holds, and how a call of it runs.

import { enableGrad, type Storage, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/errors";
import type { Graph } from "../graph/graph";
import type { Guard } from "../graph/step-recorder";
import { graphOf, type Trace } from "../trace/trace";
import { mapTensors } from "../trace/tree";
import type { Plan } from "./plan";
import { Pullback } from "./pullback";

/** What a call does to one of its inputs. */
interface Role {
  readonly overwritten: boolean;
  /** Whether it sets the `.grad`. */
  readonly graded: boolean;
  /** Whether it changes the values or the `.grad` in any way. */
  readonly changed: boolean;
}

export class Specialisation {
  private readonly plan: Plan;
  private readonly guards: readonly Guard[];
  private readonly result: unknown;
  private readonly pullback: Pullback | undefined;
  private readonly roles: readonly Role[];
  /** For the memory of each tensor from outside, whether a call changes it or its `.grad`. */
  private readonly outside = new Map<Storage, boolean>();
  /** Whether it holds for this call only, because the call may have made state for later ones. */
  readonly provisional: boolean;

  constructor(
    private readonly key: readonly unknown[],
    trace: Trace,
    mayBeFirst: boolean,
    toPlan: (graph: Graph) => Plan,
  ) {
    this.provisional = mayBeFirst && trace.recorder.mayInitialise();
    const graph = graphOf(trace, this.provisional);
    this.guards = [...trace.recorder.guards];
    this.result = trace.result;
    const [updated, graded] = [graph.updates, graph.gradients].map(
      (writes) => new Set(writes.map(({ target }) => target)),
    );
    const changed = new Set([...updated, ...graded]);
    for (const source of graph.sources) {
      if (source.kind === "grad" && updated.has(source.name)) changed.add(source.of);
    }
    this.roles = graph.inputs.map(({ name }) => ({
      overwritten: updated.has(name),
      graded: graded.has(name),
      changed: changed.has(name),
    }));
    for (const source of graph.sources) {
      if (source.kind !== "state" || this.outside.get(source.tensor.storage)) continue;
      this.outside.set(source.tensor.storage, changed.has(source.name));
    }
    const pullback = new Pullback(trace, graph, toPlan);
    this.pullback = pullback.isNeeded ? pullback : undefined;
    this.plan = toPlan(graph);
  }

  hasKey(key: readonly unknown[]): boolean {
    const { key: own } = this;
    return key.length === own.length && key.every((part, i) => Object.is(part, own[i]));
  }

  /** Whether it can run a call whose arguments gave `key` and `inputs`. */
  fits(key: readonly unknown[], inputs: readonly Tensor[]): boolean {
    return (
      !this.provisional &&
      this.hasKey(key) &&
      this.roles.every(({ overwritten }, i) => !overwritten || !inputs[i].copiedBy) &&
      this.guards.every((holds) => holds())
    );
  }

  /** The inputs that share memory with another source, where a change to one would miss the other. */
  entangled(inputs: readonly Tensor[]): Tensor[] {
    const { roles, outside } = this;
    const changed = inputs.filter((_, i) => roles[i].changed);
    return inputs.filter(({ storage }, i) => {
      if (!roles[i].changed)
        return outside.get(storage) || changed.some((other) => other.storage === storage);
      return (
        outside.has(storage) || inputs.some((other, j) => j !== i && other.storage === storage)
      );
    });
  }

  /** A `.grad` is found anew on each call, so no trace can tell that it is an input too. */
  private checkGradientsApart(inputs: readonly Tensor[], bound: readonly Tensor[]): void {
    for (const slot of this.plan.updated) {
      const { kind, name } = this.plan.graph.sources[slot];
      if (kind !== "grad" || !inputs.some(({ storage }) => storage === bound[slot].storage))
        continue;
      throw new GraphError(
        `A compiled function changes "${name}" in place, and was also given it as an argument. Pass a clone().`,
      );
    }
  }

  call(inputs: readonly Tensor[]): unknown {
    const { plan, pullback } = this;
    const bound = plan.bind(inputs);
    this.checkGradientsApart(inputs, bound);
    const record = pullback?.prepare(inputs, (source) => plan.boundTo(source, bound));
    const inner = inputs.filter((input, i) => this.roles[i].graded && !input.isLeaf);
    const retained = inner.map(({ storedGrad }) => storedGrad);
    const outputs = plan.run(bound);
    record?.(outputs);
    if (inner.length > 0) enableGrad(() => continueBackward(inner, retained));
    let next = 0;
    return mapTensors(this.result, () => outputs[next++]);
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
