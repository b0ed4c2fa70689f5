// PReLU and LeakyReLU are three or four steps of a program, but one for the C kernels.

import { isFloat } from "../../base/dtype";
import {
  liveSteps,
  type ElementwiseFunction,
  type Program,
  type ProgramStep,
} from "../../elementwise";

/** The function `x > 0 ? x : x * slope`, which no other backend has. */
export const LEAKY = "leaky" as ElementwiseFunction;

/** The steps with each such formula as one, and `undefined` for those that are then not needed. */
export function withLeaky({ steps, results }: Program): (ProgramStep | undefined)[] {
  const argsOf = (index: number, op: ElementwiseFunction): readonly number[] => {
    const step = steps[index];
    return step.op === op && "args" in step ? step.args : [];
  };
  const merged = steps.map((step): ProgramStep => {
    if (step.op !== "where" || !isFloat(step.dtype)) return step;
    const [test, x, product] = step.args;
    const [[tested, limit], [factor, slope]] = [argsOf(test, "gt"), argsOf(product, "mul")];
    if (tested !== x || factor === undefined) return step;
    const [zero, masking] = [steps[limit], argsOf(factor, "where")];
    // PReLU masks the factor by the same test, for the sake of its gradient.
    const isX = factor === x || (masking[0] === test && masking[2] === x);
    return isX && zero.op === "constant" && zero.value === 0
      ? { ...step, op: LEAKY, args: [x, slope] }
      : step;
  });
  const needed = liveSteps({ steps: merged, results });
  return merged.map((step, index) => (needed.has(index) ? step : undefined));
}
