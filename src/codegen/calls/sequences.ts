// Calls of attention and of recurrent layers.

import { cellSizes } from "../../../kernels/geometry/recurrent";
import { cells, type Cell } from "../../../kernels/signatures";
import { attentionScratch, recurrentScratch, type Scratch } from "../scratch";
import { doubleLiteral, type Fields } from "../syntax";
import type { Emitters, Reader } from "./reader";

const parts = ["STEPPED_TILES"] as const;

function readMask(command: Reader): Fields {
  const isBool = command.flag();
  const loops = command.loops();
  const strides = command.strides(loops);
  return { mask: command.array(), mask_is_bool: isBool, mask_loops: loops, mask_strides: strides };
}

interface Sequence {
  readonly cell: Cell;
  readonly sizes: Fields;
  readonly scratch: Scratch;
  /** Takes the next operand, which only an LSTM has. */
  readonly ofLstm: () => string | false;
}

function readSequence(command: Reader): Sequence {
  const cell = command.choice(cells);
  const sizes = {
    cell: `GS_${cell.toUpperCase()}`,
    reverse: command.flag(),
    ...command.sizes("steps", "batch", "size"),
  };
  const scratch = recurrentScratch(cellSizes[cell].gates, sizes.size);
  const ofLstm = (): string | false => cell === "lstm" && command.array();
  return { cell, sizes, scratch, ofLstm };
}

export const sequenceCalls: Emitters = {
  attention(command) {
    const sizes = command.sizes("kv_heads", "group", "queries", "keys", "depth", "value_depth");
    const factors = { scale: command.real(), mask_fill: command.real() };
    const dropout = command.number();
    const flags = {
      causal: command.flag(),
      zero_masked_rows: command.flag(),
      zero_nan_rows: command.flag(),
    };
    const dy = command.optional();
    const inputs = command.arrays("q", "k", "v");
    const mask = command.flag() && readMask(command);
    const drops = dropout > 0 && { dropout: doubleLiteral(dropout), key: command.untyped() };
    const outputs = dy ? command.arrays("dq", "dk", "dv") : command.arrays("y");
    const fields = { ...sizes, ...factors, ...flags, dy, ...inputs, ...mask, ...drops, ...outputs };
    const scratch = attentionScratch(sizes, 1 + [dy, mask, mask || drops].filter(Boolean).length);
    return command.call("attention.c", "attention", fields, { scratch, parts });
  },

  recurrent(command) {
    const { sizes, scratch, ofLstm } = readSequence(command);
    const { gates, weight, bias, h0 } = command.arrays("gates", "weight", "bias", "h0");
    const sequence = { ...sizes, weight, h0, c0: ofLstm() };
    const outputs = { y: command.array(), c: ofLstm(), saved: command.array() };
    const fields = { sequence, gates, bias, ...outputs };
    return command.call("recurrent.c", "recurrent", fields, { scratch, parts });
  },

  recurrentGrad(command) {
    const { cell, sizes, scratch, ofLstm } = readSequence(command);
    const inputs = command.arrays("dy", "y", "saved");
    const sequence = { ...sizes, ...command.arrays("weight", "h0"), c0: ofLstm() };
    const more = { dc: ofLstm(), dgates: command.array(), dh0: command.array(), dc0: ofLstm() };
    const dhidden = cell === "gru" ? command.array() : more.dgates;
    const fields = { sequence, ...inputs, ...more, dhidden };
    return command.call("recurrent.c", "recurrent_grad", fields, { scratch, parts });
  },
};
