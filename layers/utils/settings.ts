// Helpers that layers share for checking and printing their settings.

import { badArgument, checkDType, checkInteger, describe, zeros } from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { DTypeError } from "../../kernels/base/errors";
import type { Shape } from "../../kernels/base/shape";
import { Parameter } from "../parameter";

export type FloatDType = "float32" | "float64";

export interface DTypeOptions {
  /** The dtype of the parameters. Default `"float32"`. */
  readonly dtype?: FloatDType;
}

export function readFloatType(owner: string, { dtype = "float32" }: DTypeOptions): FloatDType {
  if (isFloat(checkDType(owner, dtype))) return dtype;
  throw new DTypeError(`${owner} expects a dtype of float32 or float64, got ${dtype}.`);
}

/** Each count of channels must be positive, and divide evenly into `groups`. */
export function checkGroups(
  owner: string,
  groups: number,
  counts: Record<string, number>,
  kind = "groups",
): void {
  for (const [name, channels] of Object.entries(counts)) {
    if (checkInteger(owner, name, channels, 1) % groups === 0) continue;
    throw badArgument(owner, `${name} to be a multiple of its ${groups} ${kind}`, channels);
  }
}

/** PyTorch's default for weights and biases: uniform within `1 / sqrt(fanIn)` of zero. */
export function fanInUniform(shape: Shape, fanIn: number, dtype: FloatDType): Parameter {
  const bound = fanIn > 0 ? 1 / Math.sqrt(fanIn) : 0;
  return new Parameter(zeros(shape, { dtype }).uniform_({ from: -bound, to: bound }));
}

/** The arguments of a layer as they would be written, leaving out options that were not given. */
export function formatArguments(positional: readonly unknown[], options: object = {}): string {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const named = given.map(([name, value]) => `${name}: ${describe(value)}`).join(", ");
  return [...positional.map(describe), ...(named ? [`{ ${named} }`] : [])].join(", ");
}
