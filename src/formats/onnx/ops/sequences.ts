// Operators on sequences of tensors, and on optional values.

import { cat, stack, tensor, type Tensor } from "../../../../autograd";
import { ArgumentError, IndexError } from "../../../../kernels/base/errors";
import type { NodeCall, OperatorTable } from "../operator";
import { Sequence, type Value } from "../values";
import { readAxis } from "./reading";

/** The position in input `index`, by default `last`, which is also the largest that is allowed. */
function readPosition(node: NodeCall, index: number, last: number): number {
  const { length } = node.sequence(0);
  const given = node.number(index, last);
  const position = given < 0 ? given + length : given;
  if (position >= 0 && position <= last) return position;
  throw new IndexError(`position ${given} is out of range for a sequence of length ${length}.`);
}

function insert(node: NodeCall): Sequence {
  const items = node.sequence(0);
  return new Sequence(items.toSpliced(readPosition(node, 2, items.length), 0, node.input(1)));
}

function erase(node: NodeCall): Sequence {
  const items = node.sequence(0);
  return new Sequence(items.toSpliced(readPosition(node, 1, items.length - 1), 1));
}

function itemAt(node: NodeCall): Tensor {
  const items = node.sequence(0);
  return items[readPosition(node, 1, items.length - 1)];
}

function splitToSequence(node: NodeCall): Sequence {
  const x = node.input(0);
  const axis = readAxis(node, x.ndim, 0);
  if (!node.has(1) && !node.flag("keepdims", true)) return new Sequence(x.unbind(axis));
  if (node.optional(1)?.ndim) return new Sequence(x.split(node.numbers(1), axis));
  return new Sequence(x.shape[axis] === 0 ? [] : x.split(node.number(1, 1), axis));
}

function heldValue({ values: [value] }: NodeCall): Value {
  if (value) return value;
  throw new ArgumentError("expected an optional that holds a value, got an empty one.");
}

export const sequenceOperators: OperatorTable = {
  ConcatFromSequence: {
    since: 11,
    run: (node) => (node.flag("new_axis") ? stack : cat)(node.sequence(0), node.int("axis")),
  },
  Optional: { since: 15, run: ({ values }) => values[0] ?? null },
  OptionalGetElement: { since: 15, run: heldValue },
  OptionalHasElement: { since: 15, run: ({ values }) => tensor(Boolean(values[0])) },
  SequenceAt: { since: 11, run: itemAt },
  SequenceConstruct: { since: 11, run: ({ inputs }) => new Sequence(inputs) },
  SequenceEmpty: { since: 11, run: () => new Sequence([]) },
  SequenceErase: { since: 11, run: erase },
  SequenceInsert: { since: 11, run: insert },
  SequenceLength: { since: 11, run: (node) => tensor(BigInt(node.sequence(0).length)) },
  SplitToSequence: { since: 11, run: splitToSequence },
};
