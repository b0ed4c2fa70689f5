// Reading the command that the addon would get, to write it as a call with named fields. The order
// matches kernels/native/lower, as that of the addon's own readers does.

import type { DType } from "../../../kernels/base/dtype";
import type { Axis } from "../../../kernels/geometry/window";
import { dtypeCodes, functionName, type Command } from "../../../kernels/native/lower/command";
import { KERNELS, SUPPORT } from "../sources";
import type { Operand, Step } from "../step";
import { doubleLiteral, initializer, integers, type Fields } from "../syntax";

export type Emitters = Readonly<Record<string, (command: Reader) => Step>>;

export class Reader {
  private nextNumber = 0;
  private nextOperand = 0;
  private readonly activations: string[] = [];

  /** With `integerType`, the command is for floats, but stands for the same work on integers. */
  constructor(
    private readonly command: Command,
    readonly operands: readonly Operand[],
    readonly integerType?: DType,
  ) {}

  get isDone(): boolean {
    return this.nextNumber === this.command.numbers.length;
  }

  list(count: number): number[] {
    return this.command.numbers.slice(this.nextNumber, (this.nextNumber += count));
  }

  number(): number {
    return this.list(1)[0];
  }

  /** The next numbers, under these names. */
  sizes<Name extends string>(...names: Name[]): Record<Name, number> {
    return Object.fromEntries(names.map((name) => [name, this.number()])) as Record<Name, number>;
  }

  flag(): boolean {
    return this.number() !== 0;
  }

  real(): string {
    return doubleLiteral(this.number());
  }

  choice<Option>(options: readonly Option[]): Option {
    return options[this.number()];
  }

  dtype(): DType {
    return this.choice(Object.keys(dtypeCodes) as DType[]);
  }

  activation(): string | undefined {
    const name = functionName(this.number());
    if (name === "cast") return undefined;
    this.activations.push(name);
    return `FN_${name}`;
  }

  axis(): Axis & Fields {
    return this.sizes("input", "output", "taps", "stride", "dilation", "pad");
  }

  loops(): { rank: number; shape: string | undefined } {
    const rank = this.number();
    return { rank, shape: this.strides({ rank }) };
  }

  strides({ rank }: { rank: number }): string | undefined {
    return integers(this.list(rank));
  }

  /** The next operand, for a field of another type than its own. */
  untyped(): string {
    return `(void *)${this.operands[this.nextOperand++].pointer}`;
  }

  array(): string {
    return this.integerType ? this.untyped() : this.operands[this.nextOperand++].pointer;
  }

  arrays(...names: string[]): Fields {
    return Object.fromEntries(names.map((name) => [name, this.array()]));
  }

  /** An operand that is there only if the next number says so. */
  optional(): string | undefined {
    return this.flag() ? this.array() : undefined;
  }

  /** The step that passes a `gs_<kernel>` with `fields` to `gs_run_<kernel>` in `file`. */
  call(file: string, kernel: string, fields: Fields, more: Partial<Step> = {}): Step {
    const [argument, files] = [`&(gs_${kernel})${initializer(fields)}`, [`${KERNELS}/${file}`]];
    const { integerType, activations } = this;
    if (integerType) {
      const body = `return gs_run_integer_${kernel}(context, GS_${integerType}, ${argument});`;
      return { body, files: [...files, `${SUPPORT}/integer_${file}`] };
    }
    const body = `return gs_run_${kernel}(context, ${argument});`;
    return { body, files, real: this.command.dtype, activations, ...more };
  }
}
