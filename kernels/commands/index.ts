// Every call of a C kernel, described once. Three things follow from a description: the encoding in
// native/command-list.ts, the reader that scripts/generate-commands.js writes for the addon, and the
// call that src/codegen/calls.ts writes for a compiled model.

import type { DType } from "../base/dtype";
import { elementwiseCommands } from "./elementwise";
import type { ValuesOf } from "./fields";
import { layoutCommands } from "./layout";
import { productCommands } from "./products";
import { reductionCommands } from "./reductions";
import { sequenceCommands } from "./sequences";

export const commands = {
  ...elementwiseCommands,
  ...layoutCommands,
  ...productCommands,
  ...reductionCommands,
  ...sequenceCommands,
};

export type CommandName = keyof typeof commands;

/** A value for each field of a command. */
export type Arguments<Name extends CommandName> = ValuesOf<(typeof commands)[Name]["fields"]>;

/** One call. Its buffers are the very operands that its lowering was given. */
export interface Command {
  readonly name: CommandName;
  /** Which build of the kernels runs it: that for `float64`, or for anything else. */
  readonly dtype: DType;
  readonly values: Readonly<Record<string, unknown>>;
}
