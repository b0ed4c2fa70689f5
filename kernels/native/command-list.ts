// Commands, encoded as `addon/runtime.h` describes. Every eager call comes through here, so the lists
// are kept from one to the next.

import type { TypedArray } from "../base/dtype";
import type { Spec } from "../base/shape";
import { commands, type Command, type CommandName } from "../commands";
import type { Field, Kinds } from "../commands/fields";
import { functionCode, getAddon } from "./addon";

/** The most buffers that one call takes. They travel as arguments, on the stack. */
export const MAX_BUFFERS = 20_000;

/** A list of numbers that keeps its memory when it is emptied. */
export class Numbers {
  values = new Float64Array(256);
  length = 0;

  add(value: number): void {
    if (this.length === this.values.length) {
      const larger = new Float64Array(2 * this.length);
      larger.set(this.values);
      this.values = larger;
    }
    this.values[this.length++] = value;
  }

  addAll(values: readonly number[]): void {
    for (let i = 0; i < values.length; i++) this.add(values[i]);
  }
}

/** Adds an operand's position among the buffers, its byte offset and its byte length to `list`. */
export type Placer<Operand> = (operand: Operand, list: Numbers) => void;

/** A field, with what the encoder looks up in it worked out beforehand. */
interface Slot extends Pick<Field, "kind" | "isFlagged"> {
  readonly key: string;
  readonly options: readonly string[];
}

const layouts = new Map<CommandName, { code: number; slots: Slot[] }>();

function layoutOf(name: CommandName): { code: number; slots: Slot[] } {
  const slots = Object.entries<Field>(commands[name].fields).map(
    ([key, { kind, isFlagged, constants = {} }]) => ({
      key,
      kind,
      isFlagged,
      options: Object.keys(constants),
    }),
  );
  const layout = { code: getAddon().commands.indexOf(name), slots };
  layouts.set(name, layout);
  return layout;
}

/** The numbers of the command at hand, which wait here until its buffers are written. */
const numbers = new Numbers();

export class CommandList {
  readonly encoded = new Numbers();

  clear(): void {
    this.encoded.length = 0;
  }

  push<Operand extends Spec>({ name, dtype, values }: Command, place: Placer<Operand>): void {
    const { code, slots } = layouts.get(name) ?? layoutOf(name);
    const { encoded } = this;
    encoded.add(code);
    encoded.add(dtype === "float64" ? 1 : 0);
    const counts = encoded.length;
    encoded.add(0);
    encoded.add(0);
    numbers.length = 0;
    for (const slot of slots) this.write(slot, values[slot.key], place);
    encoded.values[counts] = (encoded.length - counts - 2) / 3;
    encoded.values[counts + 1] = numbers.length;
    for (let i = 0; i < numbers.length; i++) encoded.add(numbers.values[i]);
  }

  /** Runs them all in one call. Returns -1, or the position of one that met a bad index. */
  run(buffers: readonly TypedArray[]): number {
    return getAddon().run(this.encoded.values, this.encoded.length, ...buffers);
  }

  private write<Operand>(slot: Slot, value: unknown, place: Placer<Operand>): void {
    switch (slot.kind) {
      case "integer":
      case "number":
        return numbers.add(value as number);
      case "list":
        return numbers.addAll(value as Kinds["list"]);
      case "buffer":
        if (slot.isFlagged) numbers.add(value ? 1 : 0);
        return value ? place(value as Operand, this.encoded) : undefined;
      case "buffers":
        for (const operand of value as Operand[]) place(operand, this.encoded);
        return;
      case "loops":
        numbers.add((value as Kinds["loops"]).length);
        return numbers.addAll(value as Kinds["loops"]);
      case "flag":
        return numbers.add(value ? 1 : 0);
      case "choice":
        return numbers.add(slot.options.indexOf(value as string));
      case "function":
        return numbers.add(functionCode(value as Kinds["function"]));
      case "axis": {
        const { input, output, taps, stride, dilation, pad } = value as Kinds["axis"];
        return numbers.addAll([input, output, taps, stride, dilation, pad]);
      }
      case "spans":
        for (const span of value as Kinds["spans"])
          numbers.addAll([span.start, span.end, span.divisor]);
        return;
      default:
        return slot.kind satisfies never;
    }
  }
}
