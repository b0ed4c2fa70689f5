// A lowering turns a kernel call into the commands that kernels/commands/ describes.

import { isFloat, type DType } from "../../base/dtype";
import type { Spec } from "../../base/shape";
import type { Arguments, Command, CommandName } from "../../commands";
import type { KernelAttrs, KernelName } from "../../signatures";

/** The commands to run in order, or `undefined` if the C kernels cannot do the call. */
export type Lowered = readonly Command[] | undefined;

export type Lowering<Attrs> = (
  inputs: readonly Spec[],
  outputs: readonly Spec[],
  attrs: Attrs,
) => Lowered;

export type Lowerings = { readonly [Name in KernelName]: Lowering<KernelAttrs[Name]> };

/** The deepest loop nest that the addon walks. */
export const MAX_RANK = 16;

export function command<Name extends CommandName>(
  name: Name,
  dtype: DType,
  values: Arguments<Name>,
): Command[] {
  return [{ name, dtype, values }];
}

/** A command that exists only for floats, which `like` must hold. */
export function floatCommand<Name extends CommandName>(
  name: Name,
  like: Spec,
  values: Arguments<Name>,
): Lowered {
  return isFloat(like.dtype) ? command(name, like.dtype, values) : undefined;
}
