// Many kernel calls as one call of the addon.

import type { Batch, Place } from "../backend";
import type { TypedArray } from "../dtype";
import { byteSizeOf } from "../shape";
import type { KernelName } from "../signatures";
import { CommandList, MAX_BUFFERS } from "./command-list";
import { lowerings } from "./lower";

export class NativeBatch implements Batch {
  private readonly commands = new CommandList();
  /** The position among the arguments of each buffer that the commands use. */
  private readonly positions = new Map<number, number>();

  add(
    name: KernelName,
    inputs: readonly Place[],
    outputs: readonly Place[],
    attrs: object,
  ): boolean {
    const operands = inputs.concat(outputs);
    if (this.positions.size + operands.length > MAX_BUFFERS) return false;
    const command = lowerings[name](inputs, outputs, attrs as never);
    if (!command) return false;
    const places = operands.flatMap((place) => {
      if (!this.positions.has(place.buffer)) this.positions.set(place.buffer, this.positions.size);
      return [this.positions.get(place.buffer) ?? -1, place.offset, byteSizeOf(place)];
    });
    this.commands.push(command, places);
    return true;
  }

  run(buffers: readonly TypedArray[]): number {
    const used: TypedArray[] = [];
    for (const buffer of this.positions.keys()) used.push(buffers[buffer]);
    return this.commands.run(used);
  }
}
