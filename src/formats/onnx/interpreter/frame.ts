// One call of a graph: what its slots hold, and running its steps through the ordinary tensor operators.

import { activeTracer, describe, Tensor, withTracer } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { sizeOf } from "../../../../kernels/base/shape";
import type { Adapter } from "../../../../layers/lora/adapter";
import { adapted } from "../adapters";
import { blame, type OnnxGraph, type OnnxNode } from "../graph";
import { NodeCall, type Operator, type Surroundings } from "../operator";
import { asConstant, isKnown, Sequence, type Value } from "../values";
import { ABSENT, SHAPE_ELEMENTS, type Program, type Step } from "./program";

/** What a run needs to know of its module. */
export interface Mode {
  readonly training: boolean;
  readonly adapters?: ReadonlyMap<OnnxNode, Adapter>;
}

/** Gives the outputs of `graph`. `outer` gives the values that it captures. */
export type RunGraph = (
  graph: OnnxGraph,
  inputs: readonly Value[],
  mode: Mode,
  outer?: (name: string) => Value,
) => Value[];

export function mapTensors(value: Value, change: (tensor: Tensor) => Tensor): Value {
  return value instanceof Sequence ? new Sequence(value.items.map(change)) : value && change(value);
}

function checkResult(result: Value | undefined, index: number): Value {
  if (result instanceof Tensor || result instanceof Sequence || result === null) return result;
  throw new GraphError(`expected its operator to give output ${index}, got ${describe(result)}.`);
}

/** In a trace, what follows from shapes and constants is computed now, and leaves no node. */
function callOperator({ node, operator, pure }: Step, call: NodeCall): ReturnType<Operator["run"]> {
  const tracer = activeTracer();
  if (!tracer) return operator.run(call);
  if (pure && call.values.every(isKnown) && !operator.isKept?.(call))
    return withTracer(null, () => operator.run(call));
  const { prefix } = tracer;
  tracer.prefix = node.name;
  try {
    return operator.run(call);
  } finally {
    tracer.prefix = prefix;
  }
}

const isSmall = (value: Value | undefined): boolean =>
  value instanceof Tensor && sizeOf(value.shape) <= SHAPE_ELEMENTS;

/** The outputs of a step, and the number of the first. */
interface Computed {
  readonly results: readonly (Value | undefined)[];
  readonly number: number;
}

export class Frame implements Surroundings {
  readonly values: (Value | undefined)[];
  readonly training: boolean;
  /**
   * Every layer of a model repeats the same arithmetic on shapes. So each value that follows from shapes
   * and constants has a number, and a step is not run again on the same numbers. Other values have 0.
   */
  private readonly numbers: number[];
  private readonly computed = new Map<string, Computed>();
  private nextNumber: number;

  constructor(
    readonly program: Program,
    private readonly mode: Mode,
    private readonly runSubgraph: RunGraph,
  ) {
    this.values = program.values.slice();
    this.numbers = program.constants.slice();
    this.nextNumber = this.values.length + 1;
    this.training = mode.training;
  }

  read(slot: number): Value {
    const value = this.values[slot] ?? null;
    if (this.program.constants[slot] === 0 || value !== this.program.values[slot]) return value;
    return (this.values[slot] = mapTensors(value, asConstant));
  }

  /** Whether another slot, or another call, may have the same value. */
  isShared(slot: number): boolean {
    return this.numbers[slot] !== 0;
  }

  runGraph(graph: OnnxGraph, inputs: readonly Value[]): Value[] {
    const outer = (name: string): Value => this.read(this.program.slots.get(name) ?? ABSENT);
    return this.runSubgraph(graph, inputs, this.mode, outer);
  }

  /** What decides the outputs of a step, if shapes and constants do. */
  private keyOf({ kind, pure, operator, inputs }: Step): string | undefined {
    const first = operator.readsOnlyShape ? this.values[inputs[0]] : undefined;
    if (first instanceof Tensor) return `${kind} [${first.shape}]`;
    const { numbers } = this;
    if (!pure || inputs.some((slot) => numbers[slot] === 0)) return undefined;
    return `${kind} ${inputs.map((slot) => numbers[slot])}`;
  }

  private compute(step: Step, key: string | undefined): Computed {
    const { node, inputs } = step;
    const given = inputs.map((slot) => (slot === ABSENT ? undefined : this.read(slot)));
    const call = new NodeCall(node, given, this);
    const result = callOperator(step, call);
    const adapter = this.mode.adapters?.get(step.origin);
    const results = Array.isArray(result) ? result : [result];
    if (adapter) results[0] = adapted(adapter, call, results[0]);
    // Eager code would otherwise hold a mask for longer than it needs it. A trace keeps it anyway.
    if (key === undefined || !(activeTracer() || results.every(isSmall)))
      return { results, number: 0 };
    const computed = { results, number: this.nextNumber };
    this.nextNumber += results.length;
    this.computed.set(key, computed);
    return computed;
  }

  run(step: Step): void {
    const { outputs, releases } = step;
    const key = this.keyOf(step);
    try {
      const { results, number } = (key && this.computed.get(key)) || this.compute(step, key);
      for (let i = 0; i < outputs.length; i++) {
        if (outputs[i] === ABSENT) continue;
        this.values[outputs[i]] = checkResult(results[i], i);
        this.numbers[outputs[i]] = number && number + i;
      }
    } catch (error) {
      throw blame(error, step.node);
    }
    for (let i = 0; i < releases.length; i++) this.values[releases[i]] = undefined;
  }
}
