// Every operation that can run, and TensorFlow 1's branches.

import { Tensor } from "../../../../autograd";
import { isInteger } from "../../../../kernels/base/dtype";
import type { Operator } from "../../onnx/operator";
import { layoutOperations } from "./layout";
import { mathOperations } from "./math";
import type { Operation, Operations } from "./shared";
import { windowOperations } from "./windows";

/** A branch that is not taken has `null` for its values. Frozen Keras models choose so whether to drop out. */
const branches: Operations = {
  Switch: (node) => (node.number(1) ? [null, node.input(0)] : [node.input(0), null]),
};

const merge: Operator = { since: 1, run: ({ values }) => values.find(Boolean) ?? null };

function operatorOf(operation: Operation): Operator {
  const { run, ...rest } = typeof operation === "function" ? { run: operation } : operation;
  return {
    ...rest,
    since: 1,
    // Arithmetic on shapes leaves nothing behind, but a mask that is made from them has to.
    isKept: ({ values }) =>
      values.some((value) => value instanceof Tensor && !isInteger(value.dtype)),
    run: (node) =>
      node.values.includes(null) ? new Array<null>(node.outputCount).fill(null) : run(node),
  };
}

export const operators: ReadonlyMap<string, Operator> = new Map([
  ...Object.entries({
    ...mathOperations,
    ...windowOperations,
    ...layoutOperations,
    ...branches,
  }).flatMap(([names, operation]) =>
    names.split(" ").map((name) => [name, operatorOf(operation)] as const),
  ),
  ["Merge", merge],
]);
