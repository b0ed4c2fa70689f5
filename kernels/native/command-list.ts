// Commands, encoded as `addon/runtime.h` describes.

import type { TypedArray } from "../base/dtype";
import type { Spec } from "../base/shape";
import { commands, type Command } from "../commands";
import type { Field, Kinds } from "../commands/fields";
import { functionCode, getAddon } from "./addon";

/** The most buffers that one call takes. They travel as arguments, on the stack. */
export const MAX_BUFFERS = 20_000;

/** A command's fields in order, as its reader takes them. */
export interface Encoding {
  readonly numbers: number[];
  readonly operands: Spec[];
}

type Writer<Value> = (value: Value, to: Encoding) => unknown;

function append<Item>(items: readonly Item[], to: Item[]): void {
  for (let i = 0; i < items.length; i++) to.push(items[i]);
}

function writerOf({ kind, constants = {}, isFlagged }: Field): Writer<never> {
  const options = Object.keys(constants);
  const writers: { [Kind in keyof Kinds]: Writer<Kinds[Kind]> } = {
    integer: (value, { numbers }) => numbers.push(value),
    number: (value, { numbers }) => numbers.push(value),
    flag: (value, { numbers }) => numbers.push(value ? 1 : 0),
    choice: (option, { numbers }) => numbers.push(options.indexOf(option)),
    function: (name, { numbers }) => numbers.push(functionCode(name)),
    list: (values, { numbers }) => append(values, numbers),
    loops: (shape, { numbers }) => numbers.push(shape.length, ...shape),
    axis: ({ input, output, taps, stride, dilation, pad }, { numbers }) =>
      numbers.push(input, output, taps, stride, dilation, pad),
    spans: (spans, { numbers }) =>
      spans.forEach(({ start, end, divisor }) => numbers.push(start, end, divisor)),
    buffer(operand, { numbers, operands }) {
      if (isFlagged) numbers.push(operand ? 1 : 0);
      if (operand) operands.push(operand);
    },
    buffers: (arrays, { operands }) => append(arrays, operands),
  };
  return writers[kind];
}

const layouts = new Map<string, { code: number; keys: string[]; writers: Writer<never>[] }>();

/** The addon's number for a command, and its fields. */
export function encode({ name, values }: Command): Encoding & { readonly code: number } {
  let layout = layouts.get(name);
  if (!layout) {
    const { fields } = commands[name];
    const code = getAddon().commands.indexOf(name);
    layout = { code, keys: Object.keys(fields), writers: Object.values(fields).map(writerOf) };
    layouts.set(name, layout);
  }
  const { code, keys, writers } = layout;
  const encoding = { code, numbers: [], operands: [] };
  for (let i = 0; i < keys.length; i++) writers[i](values[keys[i]] as never, encoding);
  return encoding;
}

export class CommandList {
  private encoded = new Float64Array(256);
  private length = 0;

  clear(): void {
    this.length = 0;
  }

  /** `placeOf` gives an operand's position among the buffers, its byte offset and byte length. */
  push<Operand extends Spec>(command: Command, placeOf: (operand: Operand) => number[]): void {
    const { code, numbers, operands } = encode(command);
    const end = this.length + 4 + 3 * operands.length + numbers.length;
    if (end > this.encoded.length) {
      const larger = new Float64Array(2 * end);
      larger.set(this.encoded);
      this.encoded = larger;
    }
    const { encoded } = this;
    let at = this.length;
    encoded[at++] = code;
    encoded[at++] = command.dtype === "float64" ? 1 : 0;
    encoded[at++] = operands.length;
    encoded[at++] = numbers.length;
    for (let i = 0; i < operands.length; i++) {
      const place = placeOf(operands[i] as Operand);
      for (let j = 0; j < 3; j++) encoded[at++] = place[j];
    }
    for (let i = 0; i < numbers.length; i++) encoded[at++] = numbers[i];
    this.length = end;
  }

  /** Runs them all in one call. Returns -1, or the position of one that met a bad index. */
  run(buffers: readonly TypedArray[]): number {
    return getAddon().run(this.encoded, this.length, ...buffers);
  }
}
