// Commands, encoded as `addon/runtime.h` describes.

import type { TypedArray } from "../base/dtype";
import { getAddon } from "./addon";
import type { Command } from "./lower/command";

/** The most buffers that one call takes. They travel as arguments, on the stack. */
export const MAX_BUFFERS = 20_000;

let typeCodes: ReadonlyMap<string, number> | undefined;

export class CommandList {
  private encoded = new Float64Array(256);
  private length = 0;

  clear(): void {
    this.length = 0;
  }

  /** `places` has three numbers for each operand: its buffer, byte offset and byte length. */
  push({ type, dtype, numbers }: Command, places: readonly number[]): void {
    typeCodes ??= new Map(getAddon().commands.map((name, code) => [name, code]));
    const end = this.length + 4 + places.length + numbers.length;
    if (end > this.encoded.length) {
      const larger = new Float64Array(2 * end);
      larger.set(this.encoded);
      this.encoded = larger;
    }
    const { encoded } = this;
    let at = this.length;
    encoded[at++] = typeCodes.get(type) ?? -1;
    encoded[at++] = dtype === "float64" ? 1 : 0;
    encoded[at++] = places.length / 3;
    encoded[at++] = numbers.length;
    for (let i = 0; i < places.length; i++) encoded[at++] = places[i];
    for (let i = 0; i < numbers.length; i++) encoded[at++] = numbers[i];
    this.length = end;
  }

  /** Runs them all in one call. Returns -1, or the position of one that met a bad index. */
  run(buffers: readonly TypedArray[]): number {
    return getAddon().run(this.encoded, this.length, ...buffers);
  }
}
