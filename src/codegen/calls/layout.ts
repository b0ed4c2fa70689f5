// Calls of the kernels that move or convert elements.

import { bytesPerElement } from "../../../kernels/base/dtype";
import { sizeOf } from "../../../kernels/base/shape";
import { KERNELS } from "../sources";
import type { Operand } from "../step";
import { initializer, type Fields } from "../syntax";
import type { Emitters } from "./reader";

function bytesInto({ pointer }: Operand, offset: number): string {
  return offset === 0 ? `(char *)${pointer}` : `(char *)${pointer} + ${offset}`;
}

export const layoutCalls: Emitters = {
  copy(command) {
    const size = bytesPerElement(command.dtype());
    const output = command.operands[command.operands.length - 1];
    const calls: string[] = [];
    const run = (kernel: string, fields: Fields): unknown =>
      calls.push(`gs_run_${kernel}(context, &(gs_${kernel})${initializer(fields)});`);
    if (command.flag()) {
      const [low, high] = command.list(2).map(BigInt);
      const bits = `0x${((high << 32n) | low).toString(16)}`;
      run("fill", { size, count: sizeOf(output.shape), bits, to: output.pointer });
    }
    for (const input of command.operands.slice(0, -1)) {
      const loops = command.loops();
      const from = bytesInto(input, command.number() * size);
      const source = { from, from_strides: command.strides(loops) };
      const to = bytesInto(output, command.number() * size);
      const fields = { size, loops, ...source, to, to_strides: command.strides(loops) };
      if (sizeOf(input.shape) > 0) run("copy", fields);
    }
    return { body: `${calls.join("\n")}\nreturn GS_OK;`, files: [`${KERNELS}/copy.c`] };
  },

  index(command) {
    const mode = command.choice(["GS_GATHER", "GS_SCATTER", "GS_SCATTER_SUM"]);
    const fields = {
      mode,
      by_slice: command.flag(),
      size: bytesPerElement(command.dtype()),
      index_type: `GS_${command.dtype()}`,
      ...command.sizes("outer", "length", "count", "inner"),
      [mode === "GS_SCATTER" ? "base" : "from"]: command.untyped(),
      index: command.array(),
      ...(mode === "GS_SCATTER" && { from: command.untyped() }),
      to: command.array(),
    };
    return command.call(
      "index.c",
      "index",
      fields,
      mode.endsWith("SUM") ? {} : { real: undefined },
    );
  },

  cast(command) {
    const count = command.number();
    const types = { from_type: `GS_${command.dtype()}`, to_type: `GS_${command.dtype()}` };
    const fields = { count, ...types, ...command.arrays("from", "to") };
    return command.call("integer.c", "cast", fields, { real: undefined });
  },

  random: (command) =>
    command.call("random.c", "random", {
      normal: command.flag(),
      count: command.number(),
      key: command.untyped(),
      y: command.array(),
    }),
};
