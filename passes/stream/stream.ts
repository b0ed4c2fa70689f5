// compileStream(): a causal model that runs a block at a time.

import {
  badArgument,
  badShape,
  checkDim,
  checkInteger,
  checkOptions,
  checkTensor,
  kindOf,
  noGrad,
  zeros,
  type Tensor,
} from "../../autograd";
import { bytesOf } from "../../kernels/base/dtype";
import { DTypeError, GraphError } from "../../kernels/base/errors";
import { formatSpec, splitAt, type Shape } from "../../kernels/base/shape";
import { asFunction, type Traceable } from "../trace/callable";
import type { Guard } from "../trace/guards";
import { optimize } from "../flows";
import type { Graph } from "../graph/graph";
import { lookUp, valuesOf } from "../graph/ir";
import { withoutGradientMarks } from "../plan/compile";
import { Arena } from "../plan/plan";
import { eliminateDeadNodes } from "../rules/dead-nodes";
import { packWeights } from "../rules/packing";
import { graphOf, trace, traceCall } from "../trace/trace";
import { Blocks } from "./block";
import { BlockPlan, Offsets, type Carried } from "./block-plan";
import { findTimings } from "./timing";

const owner = "compileStream";

export interface StreamOptions {
  /** The dimension of the input that is time. Default -1. */
  readonly dim?: number;
  /** The steps that one run of the plan takes. Default 64. */
  readonly blockSize?: number;
}

/** How an array lies around its time dimension. */
interface Frame {
  readonly outer: number;
  readonly inner: number;
}

function frameOf(shape: Shape, dim: number): Frame {
  const [outer, , inner] = splitAt(shape, dim);
  return { outer, inner };
}

/** A loop, because `set` would need a new view for each part. */
function copyRows(
  from: Float32Array,
  fromAt: number,
  to: Float32Array,
  toAt: number,
  rows: number,
  count: number,
): void {
  const fromRow = (from.length / rows) | 0;
  const toRow = (to.length / rows) | 0;
  for (let row = 0; row < rows; row++, fromAt += fromRow, toAt += toRow)
    for (let i = 0; i < count; i++) to[toAt + i] = from[fromAt + i];
}

function carriedBy({ states }: Blocks, memory?: Carried["memory"]): Carried {
  const places = new Offsets();
  const offsets = new Map(states.map(({ tensor }) => [tensor.storage, places.take(tensor)]));
  return { offsets, memory: memory ?? new Arena().atLeast(places.end) };
}

/** A model as it was traced, ready to run on blocks. */
interface Traced {
  readonly blocks: Blocks;
  readonly blockOf: (steps: number) => Tensor;
  readonly frames: { readonly input: Frame; readonly output: Frame };
  readonly delay: number;
  readonly sameFields: Guard;
}

/** All that must stay the same for one trace to go on with the signal of another. */
const layoutOf = ({ blocks, frames, delay }: Traced): string =>
  JSON.stringify([
    frames,
    delay,
    blocks.states.map(({ tensor, from }) => [formatSpec(tensor), from]),
  ]);

/** A model and what it remembers of the signal so far. It keeps the weights that it was traced with. */
export class Stream {
  /** Step `t` of the stream is step `t - delay` of the model's output. It is 0 with causal padding. */
  readonly delay: number;
  private traced: Traced;
  private readonly plans = new Map<number, BlockPlan>();
  private carried: Carried;
  /** The steps before which some state is set, in order. Most streams have only 0. */
  private readonly starts: readonly number[];
  private nextStart = 0;
  private elapsed = 0;

  /** @internal */
  constructor(
    private readonly trace: () => Traced,
    readonly blockSize: number,
  ) {
    this.traced = trace();
    this.delay = this.traced.delay;
    this.carried = carriedBy(this.traced.blocks);
    this.starts = [...new Set(this.traced.blocks.states.map(({ from }) => from))].sort(
      (a, b) => a - b,
    );
    this.reset();
    // The first run prepares the commands, which the first real block has no time for.
    this.planFor(blockSize).run();
    this.reset();
  }

  /** Goes on with the model as it is now, and with what is remembered of the signal. */
  private traceAgain(): void {
    const traced = this.trace();
    if (layoutOf(traced) !== layoutOf(this.traced)) {
      throw new GraphError(
        `The model has changed in what it remembers of the signal. Call ${owner} again.`,
      );
    }
    this.traced = traced;
    this.carried = carriedBy(traced.blocks, this.carried.memory);
    this.plans.clear();
  }

  private planFor(steps: number): BlockPlan {
    return this.plans.get(steps) ?? this.addPlan(steps);
  }

  private addPlan(steps: number): BlockPlan {
    const { blocks, blockOf } = this.traced;
    const graph = noGrad(() => trace((block: Tensor) => blocks.run(block), [blockOf(steps)]));
    const plan = new BlockPlan(packWeights(optimize(graph)), this.carried);
    this.plans.set(steps, plan);
    return plan;
  }

  private setStates(due: (from: number) => boolean): void {
    const { memory, offsets } = this.carried;
    for (const { tensor, initial, from } of this.traced.blocks.states)
      if (due(from))
        bytesOf(memory).set(bytesOf(initial.storage.values), offsets.get(tensor.storage));
  }

  private reachStart(): void {
    const start = this.starts[this.nextStart++];
    this.setStates((from) => from === start);
  }

  /** Forgets the signal so far. */
  reset(): void {
    this.setStates(() => true);
    [this.elapsed, this.nextStart] = [0, this.starts[0] === 0 ? 1 : 0];
  }

  /**
   * Runs the next steps, any number of them. `input` is flat, in the shape of the example but for
   * the length of time; so is the result, which goes into `output` if that is given.
   */
  process(input: Float32Array, output?: Float32Array): Float32Array {
    if (!this.traced.sameFields()) this.traceAgain();
    const { blockSize, starts } = this;
    const { input: from, output: to } = this.traced.frames;
    const steps = input?.length / (from.outer * from.inner);
    if (!isFloats(input) || !Number.isInteger(steps))
      throw badArgument(
        "process",
        `a Float32Array of whole steps of ${from.outer * from.inner}`,
        input,
      );
    const length = steps * to.outer * to.inner;
    const result = output ?? new Float32Array(length);
    if (!isFloats(result) || result.length !== length)
      throw badArgument("process", `its output to be a Float32Array of length ${length}`, output);

    for (let done = 0; done < steps;) {
      const hasStart = this.nextStart < starts.length;
      const left = Math.min(
        steps - done,
        hasStart ? starts[this.nextStart] - this.elapsed : blockSize,
      );
      // What is left of a block runs as powers of two, so there are few plans.
      const size = left >= blockSize ? blockSize : 1 << (31 - Math.clz32(left));
      const plan = this.planFor(size);
      // `| 0` keeps these integers. The engine would allocate to pass one that it holds as a double.
      copyRows(
        input,
        (done * from.inner) | 0,
        plan.input,
        0,
        from.outer | 0,
        (size * from.inner) | 0,
      );
      plan.run();
      copyRows(plan.output, 0, result, (done * to.inner) | 0, to.outer | 0, (size * to.inner) | 0);
      done += size;
      if (hasStart && (this.elapsed += size) === starts[this.nextStart]) this.reachStart();
    }
    return result;
  }
}

function isFloats(value: unknown): boolean {
  return value instanceof Float32Array || kindOf(value) === "Float32Array";
}

function checkStreamable(graph: Graph): void {
  if (graph.inputs.length !== 1 || graph.outputs.length !== 1) {
    const found = `${graph.inputs.length} and ${graph.outputs.length}`;
    throw new GraphError(`${owner} expects a model of one input and one output, got ${found}.`);
  }
  if (graph.updates.length > 0 || graph.sources.some(({ kind }) => kind === "feed"))
    throw new GraphError(
      `${owner} expects a model that changes nothing and draws no random numbers. Call eval().`,
    );
  for (const name of [graph.inputs[0].name, graph.outputs[0].value]) {
    const { dtype } = lookUp(valuesOf(graph), name);
    if (dtype !== "float32")
      throw new DTypeError(`${owner} expects float32 in and out, got ${dtype}.`);
  }
}

/**
 * Turns a causal model of convolutions, recurrent layers and layers that work on single steps into a
 * plan that carries its state from block to block. `example` is any input that the model takes.
 */
export function compileStream(
  model: Traceable<[Tensor], Tensor>,
  example: Tensor,
  options: StreamOptions = {},
): Stream {
  const { blockSize = 64 } = checkOptions(owner, options, ["dim", "blockSize"]);
  const { shape, dtype } = checkTensor(owner, "the example", example);
  const dim = checkDim(owner, options.dim ?? -1, shape.length);
  checkInteger(owner, "blockSize", blockSize, 1);
  if (!(shape[dim] > 1) || example.numel() === 0)
    throw badShape(owner, "an example of several steps", example);
  const forward = asFunction(owner, model as Traceable<unknown[]>);
  const traceModel = (): Traced => {
    const call = traceCall(forward, [example], {});
    const graph = eliminateDeadNodes(withoutGradientMarks(graphOf(call, false)));
    checkStreamable(graph);
    const timings = findTimings(owner, graph, graph.inputs[0].name, dim);
    const { value } = graph.outputs[0];
    const last = timings.get(value);
    if (!last || last.from > Math.max(last.start, 0))
      throw new GraphError(
        `${owner} expects an output that follows the input from its first step.`,
      );
    const blockOf = (steps: number): Tensor => zeros(shape.with(dim, steps), { dtype });
    const offline = new Map(Object.entries(graph.runAll(example)));
    const blocks = new Blocks(owner, graph, timings, offline, blockSize, blockOf(blockSize));
    const frames = {
      input: frameOf(shape, dim),
      output: frameOf(lookUp(offline, value).shape, last.dim),
    };
    const sameFields = call.recorder.guards.sameFields();
    return { blocks, blockOf, frames, delay: Math.max(last.start, 0), sameFields };
  };
  return new Stream(() => noGrad(traceModel), blockSize);
}
