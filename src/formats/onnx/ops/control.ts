// Operators that run a graph of their own. A trace holds the branch taken, and loops unrolled.

import {
  activeTracer,
  badArgument,
  badShape,
  cat,
  checkDim,
  describe,
  isRecording,
  stack,
  Tensor,
  tensor,
  zeros,
} from "../../../../autograd";
import { GradsmithError, GraphError } from "../../../../kernels/base/errors";
import { sameSpec } from "../../../../kernels/base/shape";
import { ValuesNeeded } from "../../../../passes/plan/pieces";
import type { ValueInfo } from "../graph";
import type { NodeCall, OperatorTable, Subgraph } from "../operator";
import { dtypeOf } from "../proto/data-types";
import { isKnown, readValues, Sequence, type Value } from "../values";
import { watchMemory } from "./memory";
import { checkCount } from "./reading";
import { padAxes } from "./slicing";

const MAX_ITERATIONS = 2 ** 20;
const MAX_TRACED_ITERATIONS = 2 ** 13;

/** Gives a check for each iteration of a loop, which ends it before it takes all the memory. */
function watchLoop(): (iteration: number) => void {
  const limit = activeTracer() ? MAX_TRACED_ITERATIONS : MAX_ITERATIONS;
  const hasTakenHalf = watchMemory();
  return (iteration) => {
    if (iteration >= limit) {
      const problem = `it has not ended after ${limit} iterations`;
      if (limit === MAX_ITERATIONS) throw new GraphError(`${problem}.`);
      throw new ValuesNeeded(`${problem}, which is the most that a trace unrolls.`);
    }
    if (hasTakenHalf()) {
      throw new GraphError(`it has taken half of the memory after ${iteration} iterations.`);
    }
  };
}

function asTensorValue(what: string, value: Value | undefined): Tensor {
  if (value instanceof Tensor) return value;
  throw new GraphError(`expected ${what} to be a tensor, got ${describe(value)}.`);
}

function asCondition(value: Value): Tensor {
  const condition = asTensorValue("its condition", value);
  if (condition.numel() === 1) return condition;
  throw badShape("it", "a condition of one element", condition);
}

function holds(value: Value): boolean {
  const why = (): string =>
    "its condition depends on the values of the model's inputs or weights, but a trace needs it to " +
    "follow from shapes and constants. If an input is a setting, make that tensor inside the traced function.";
  return Number(readValues(asCondition(value), why)[0]) !== 0;
}

/**
 * Runs both branches and picks from their results, if those are alike. That is only for inference:
 * the branch not taken would move running statistics, and its NaNs would reach the gradients.
 */
function eitherBranch(node: NodeCall, condition: Tensor): Tensor[] | undefined {
  if (node.training) return undefined;
  try {
    const [yes, no] = ["then_branch", "else_branch"].map((name) => node.subgraph(name).run([]));
    const picked = yes.map((a, i) => {
      const b = no[i];
      const fits = a instanceof Tensor && b instanceof Tensor && sameSpec(a, b);
      return fits && !isRecording([a, b]) && a.where(condition.reshape([]), b);
    });
    return picked.every((each) => each !== false) ? picked : undefined;
  } catch (error) {
    if (error instanceof GradsmithError) return undefined;
    throw error;
  }
}

function branch(node: NodeCall): Value[] {
  const condition = asCondition(node.input(0));
  const picked = isKnown(condition) ? undefined : eitherBranch(node, condition);
  return picked ?? node.subgraph(holds(condition) ? "then_branch" : "else_branch").run([]);
}

/** The results of all iterations along a new `axis`. Without any, `info` has to give the shape. */
function collect(results: readonly Value[], { type }: ValueInfo, axis = 0): Tensor {
  if (results.length > 0) {
    const slices = results.map((result) => asTensorValue("a scan output", result));
    return stack(slices, axis);
  }
  if (type?.kind !== "tensor") return zeros([0]);
  const shape = type.shape?.map((size) => (typeof size === "number" ? size : 0)) ?? [];
  const dim = checkDim("a scan output", axis, shape.length + 1);
  return zeros(shape.toSpliced(dim, 0, 0), { dtype: dtypeOf(type.type) });
}

function loop(node: NodeCall): Value[] {
  const body = node.subgraph("body");
  const trips = node.number(0, Infinity);
  let condition: Value = node.optional(1) ?? tensor(true);
  let carried = node.values.slice(2).map((value) => value ?? null);
  const scanned = body.graph.outputs.slice(1 + carried.length);
  const scans = scanned.map((): Value[] => []);
  const check = watchLoop();
  // As in ONNX Runtime, the body's condition counts even if the node is given none.
  for (let i = 0; i < trips && holds(condition); i++) {
    check(i);
    const results = body.run([tensor(BigInt(i)), condition, ...carried]);
    [condition, carried] = [results[0], results.slice(1, 1 + carried.length)];
    scans.forEach((scan, k) => scan.push(results[1 + carried.length + k]));
  }
  return [...carried, ...scans.map((scan, k) => collect(scan, scanned[k]))];
}

/** Runs `body` on the states and each step's slices. Gives the last states, then the stacks. */
function scanSteps(
  body: Subgraph,
  initial: readonly Value[],
  lanes: readonly (readonly Tensor[])[],
  finish: (results: Value[], info: ValueInfo, index: number) => Tensor,
): Value[] {
  const lengths = lanes.map(({ length }) => length);
  if (new Set(lengths).size !== 1) throw badArgument("it", "scan inputs of one length", lengths);
  const scanned = body.graph.outputs.slice(initial.length);
  const scans = scanned.map((): Value[] => []);
  const check = watchLoop();
  let states = initial;
  for (let step = 0; step < lengths[0]; step++) {
    check(step);
    const results = body.run([...states, ...lanes.map((lane) => lane[step])]);
    states = results.slice(0, initial.length);
    scans.forEach((scan, k) => scan.push(results[initial.length + k]));
  }
  return [...states, ...scans.map((scan, k) => finish(scan, scanned[k], k))];
}

const directed = <Item>(items: Item[], backwards: number | undefined): Item[] =>
  backwards ? items.toReversed() : items;

/** The inputs from `first` on, as the states and the inputs to scan. */
function scanInputs(node: NodeCall, first: number): [states: Tensor[], scanned: Tensor[]] {
  const inputs = node.values.slice(first).map((_, i) => node.input(first + i));
  const count = node.int("num_scan_inputs");
  if (count >= 1 && count <= inputs.length) return [inputs.slice(0, -count), inputs.slice(-count)];
  throw badArgument("num_scan_inputs", `a number from 1 to ${inputs.length}`, count);
}

function scan(node: NodeCall): Value[] {
  const setting = (name: string, i: number): number => node.ints(name, [])[i] ?? 0;
  const [states, inputs] = scanInputs(node, 0);
  const lanes = inputs.map((x, i) =>
    directed(x.unbind(setting("scan_input_axes", i)), setting("scan_input_directions", i)),
  );
  return scanSteps(node.subgraph("body"), states, lanes, (results, info, k) => {
    const ordered = directed(results, setting("scan_output_directions", k));
    return collect(ordered, info, setting("scan_output_axes", k));
  });
}

/** In opset 8, every value has a batch axis, and each sample may have a length of its own. */
function batchedScan(node: NodeCall): Tensor[] {
  const [states, inputs] = scanInputs(node, 1);
  const [batch, steps] = [inputs[0].size(0), inputs[0].size(1)];
  const lengths = node.numbers(0, new Array<number>(batch).fill(steps));
  const body = node.subgraph("body");
  const samples = checkCount("sequence_lens", lengths, batch).map((length, sample) => {
    const lanes = inputs.map((x, i) =>
      directed(x.select(0, sample).narrow(0, 0, length).unbind(), node.ints("directions", [])[i]),
    );
    const initial = states.map((x) => x.select(0, sample));
    return scanSteps(body, initial, lanes, (results, info) => {
      const y = collect(results, info);
      const sides = y.shape.map((_, dim) => [0, dim === 0 ? steps - length : 0]);
      return padAxes(y, sides);
    });
  });
  return body.graph.outputs.map((_, k) =>
    cat(samples.map((results) => asTensorValue("an output", results[k]).unsqueeze(0))),
  );
}

function sequenceMap(node: NodeCall): Sequence[] {
  const body = node.subgraph("body");
  const { length } = node.sequence(0);
  const lengths = node.values.map((x) => (x instanceof Sequence ? x.items.length : length));
  if (new Set(lengths).size > 1) throw badArgument("it", "sequences of one length", lengths);
  const rows = Array.from({ length }, (_, i) =>
    body.run(node.values.map((x, k) => (x instanceof Sequence ? x.items[i] : node.input(k)))),
  );
  return body.graph.outputs.map(
    (_, k) => new Sequence(rows.map((row) => asTensorValue("an output of its body", row[k]))),
  );
}

export const controlOperators: OperatorTable = {
  If: {
    since: 1,
    note: "Runs between plans, unless the condition follows from shapes and constants or, for inference under `noGrad`, both branches give the same shapes.",
    run: branch,
  },
  Loop: {
    since: 1,
    note: "Runs between plans, unless the trip count and the condition follow from shapes and constants.",
    run: loop,
  },
  Scan: { since: 8, run: (node) => (node.version < 9 ? batchedScan(node) : scan(node)) },
  SequenceMap: { since: 17, run: sequenceMap },
};
