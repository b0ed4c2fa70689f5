// The form in which the addon takes a kernel call.

import { isFloat, type DType } from "../../base/dtype";
import { elementwiseFunctions, type ElementwiseFunction } from "../../elementwise";
import type { Spec } from "../../base/shape";
import type { KernelAttrs, KernelName } from "../../signatures";
import { getAddon, nativeProblem } from "../addon";
import { LEAKY } from "./leaky";

/** A reader in `c/commands/` takes these numbers in order. Its buffers are inputs, then outputs. */
export interface Command {
  readonly type: string;
  /** Which build of the kernels runs it: that for `float64`, or for anything else. */
  readonly dtype: DType;
  readonly numbers: readonly number[];
}

/** The command for a kernel call, or `undefined` if the addon has none for it. */
export type Lowering<Attrs> = (
  inputs: readonly Spec[],
  outputs: readonly Spec[],
  attrs: Attrs,
) => Command | undefined;

export type Lowerings = { readonly [Name in KernelName]: Lowering<KernelAttrs[Name]> };

/** The deepest loop nest that the addon walks. */
export const MAX_RANK = 16;

/** In the order of `DTYPES` in `c/kernel.h`. */
export const dtypeCodes: Readonly<Record<DType, number>> = {
  float32: 0,
  float64: 1,
  int32: 2,
  int64: 3,
  int8: 4,
  uint8: 5,
  bool: 6,
};

/** Without the addon, commands are only written out as C, where any numbering will do. */
function functionNames(): readonly string[] {
  return nativeProblem() === undefined ? getAddon().functions : [...elementwiseFunctions, LEAKY];
}

let functionCodes: ReadonlyMap<string, number> | undefined;

/** No function at all is `cast`, which changes nothing. */
export function functionCode(name: ElementwiseFunction = "cast"): number {
  functionCodes ??= new Map(functionNames().map((known, code) => [known, code]));
  return functionCodes.get(name) ?? -1;
}

export function functionName(code: number): string {
  return functionNames()[code];
}

export function flag(value: boolean | undefined): number {
  return value ? 1 : 0;
}

/** A command that exists only for floats, which `like` must hold. */
export function floatCommand(type: string, like: Spec, numbers: number[]): Command | undefined {
  return isFloat(like.dtype) ? { type, dtype: like.dtype, numbers } : undefined;
}
