// Checking gradients against finite differences.

import { withCleanup } from "../../kernels/base/cleanup";
import { isFloat } from "../../kernels/base/dtype";
import { AutogradError, DTypeError } from "../../kernels/base/errors";
import { sizeOf, stridesOf, formatShape, type Shape } from "../../kernels/base/shape";
import { grad, listOf } from "./backward";
import {
  badArgument,
  checkFunction,
  checkNumber,
  checkOptions,
  checkTensors,
} from "../arguments/checks";
import { enableGrad } from "./tape";
import { fromValues, type Tensor } from "../tensor";

export interface GradcheckOptions {
  /** The step of the central differences. Default 1e-6. */
  readonly eps?: number;
  /** A derivative may be off by `atol + rtol * |numerical|`. Defaults 1e-5 and 1e-3. */
  readonly atol?: number;
  readonly rtol?: number;
  /** With `false`, a mismatch returns `false` instead of throwing. */
  readonly raiseException?: boolean;
}

type Evaluate = () => readonly Tensor[];

/** Not 1, so that a backward that ignores its incoming gradient fails. Dividing by it is exact. */
const SEED = -2;

/** For each element of the outputs, its derivatives with respect to each of `inputs`. */
function analyticalRows(evaluate: Evaluate, inputs: readonly Tensor[]): Float64Array[][] {
  return evaluate().flatMap((output) =>
    Array.from({ length: sizeOf(output.shape) }, (_, element) => {
      if (!output.requiresGrad) return inputs.map(({ shape }) => new Float64Array(sizeOf(shape)));
      const seed = new Float64Array(sizeOf(output.shape)).fill(SEED, element, element + 1);
      const gradOutputs = fromValues(seed, output.shape, "float64");
      const grads = grad(output, inputs, { gradOutputs, retainGraph: true, allowUnused: true });
      return grads.map(({ storage }) =>
        (storage.values as Float64Array).map((value) => value / SEED),
      );
    }),
  );
}

/** The derivative of every element of the outputs with respect to one element of `input`. */
function numericalColumn(
  evaluate: Evaluate,
  input: Tensor,
  element: number,
  eps: number,
): number[] {
  const values = input.storage.values as Float64Array;
  const original = values[element];
  const valuesAt = (value: number): number[] => {
    values[element] = value;
    input.storage.exposures++;
    return evaluate().flatMap(({ storage }) => Array.from(storage.values as Float64Array));
  };
  return withCleanup(
    () => {
      const below = valuesAt(original - eps);
      return valuesAt(original + eps).map((above, i) => (above - below[i]) / (2 * eps));
    },
    () => {
      values[element] = original;
      input.storage.exposures++;
    },
  );
}

function positionOf(element: number, shape: Shape): string {
  return formatShape(
    stridesOf(shape).map((stride, dim) => Math.floor(element / stride) % shape[dim]),
  );
}

/**
 * Compares the whole Jacobian of `fn(...inputs)` with finite differences, for each input that has
 * `requiresGrad`. Those must be `float64`. Returns `true`, or throws at the first mismatch.
 */
export function gradcheck(
  fn: (...inputs: Tensor[]) => Tensor | readonly Tensor[],
  inputs: Tensor | readonly Tensor[],
  options: GradcheckOptions = {},
): boolean {
  checkOptions("gradcheck", options, ["eps", "atol", "rtol", "raiseException"]);
  const { eps = 1e-6, atol = 1e-5, rtol = 1e-3, raiseException = true } = options;
  checkFunction("gradcheck", "its first argument", fn);
  checkNumber("gradcheck", "eps", eps, Number.MIN_VALUE);
  checkNumber("gradcheck", "atol", atol, 0);
  checkNumber("gradcheck", "rtol", rtol, 0);
  const args = checkTensors("gradcheck", listOf(inputs));
  const checked = args.filter((input) => input.requiresGrad);
  if (checked.length === 0) throw badArgument("gradcheck", "an input with requiresGrad", inputs);
  if (checked.some(({ dtype }) => dtype !== "float64")) {
    throw new DTypeError(
      "gradcheck expects float64 inputs: float32 is too coarse for differences.",
    );
  }

  const evaluate: Evaluate = () =>
    checkTensors("gradcheck", listOf(enableGrad(() => fn(...args)))).filter(({ dtype }) =>
      isFloat(dtype),
    );
  const rows = analyticalRows(evaluate, checked);
  for (const [which, input] of checked.entries()) {
    for (let element = 0; element < sizeOf(input.shape); element++) {
      const column = numericalColumn(evaluate, input, element, eps);
      const row = column.findIndex(
        (numerical, i) =>
          !(Math.abs(rows[i][which][element] - numerical) <= atol + rtol * Math.abs(numerical)),
      );
      if (row < 0) continue;
      if (!raiseException) return false;
      throw new AutogradError(
        `gradcheck: the derivative of output element ${row} with respect to input ` +
          `${args.indexOf(input)} at ${positionOf(element, input.shape)} is ${column[row]} by ` +
          `finite differences, but backward gave ${rows[row][which][element]}.`,
      );
    }
  }
  return true;
}
