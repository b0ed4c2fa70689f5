// Many kernel calls as one call of the addon.

import type { Batch, Place } from "../backend";
import type { TypedArray } from "../base/dtype";
import { byteSizeOf } from "../base/shape";
import type { KernelName } from "../signatures";
import { CommandList, MAX_BUFFERS } from "./command-list";
import { lowerings } from "./lower";
import type { Lowering } from "./lower/command";

const NOTHING = new Uint8Array(0);

export class NativeBatch implements Batch {
  private readonly commands = new CommandList();
  private calls = 0;
  /** A call may take several commands. */
  private readonly callOfCommand: number[] = [];
  /** The position among the arguments of each buffer that the commands use. */
  private readonly positions = new Map<number, number>();
  private readonly order: number[] = [];
  /** Kept between runs, so that a run allocates nothing. It holds on to no buffer. */
  private readonly used: TypedArray[] = [];

  add(
    name: KernelName,
    inputs: readonly Place[],
    outputs: readonly Place[],
    attrs: object,
  ): boolean {
    if (this.positions.size + inputs.length + outputs.length > MAX_BUFFERS) return false;
    const commands = (lowerings[name] as Lowering<object>)(inputs, outputs, attrs);
    if (!commands) return false;
    for (const command of commands) {
      this.commands.push(command, (place: Place, list) => {
        if (!this.positions.has(place.buffer))
          this.positions.set(place.buffer, this.order.push(place.buffer) - 1);
        list.addAll([this.positions.get(place.buffer) ?? -1, place.offset, byteSizeOf(place)]);
      });
      this.callOfCommand.push(this.calls);
    }
    this.calls++;
    return true;
  }

  run(buffers: readonly TypedArray[]): number {
    const { order, used } = this;
    for (let i = 0; i < order.length; i++) used[i] = buffers[order[i]];
    const declined = this.commands.run(used);
    used.fill(NOTHING);
    return declined < 0 ? declined : this.callOfCommand[declined];
  }
}
