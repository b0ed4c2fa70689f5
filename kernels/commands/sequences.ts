// The commands for attention, rotary embeddings and recurrent layers.

import { cellSizes } from "../geometry/recurrent";
import { reserved } from "./arithmetic";
import {
  buffer,
  choice,
  describe,
  flag,
  loops,
  number,
  optional,
  positive,
  product,
  reals,
  size,
  span,
  strides,
  when,
  within,
  type Needs,
  type ValuesOf,
} from "./fields";
import * as sizes from "./sizes";

const parts = ["STEPPED_TILES"] as const;

const queryRows = ["samples", "kvHeads", "group", "queries"];
const keyRows = ["samples", "kvHeads", "keys"];
const q = reals("samples", "kvHeads", "joined ? group + 2 : group", "queries", "depth");
const [k, v] = ["depth", "valueDepth"].map((width) =>
  reals(...keyRows, "joined ? group + 2 : 1", width),
);
const y = reals(...queryRows, "valueDepth");

const table = reals(span("loops", "tableStrides", "2 * half"));
const pairs = reals("loops_size(loops)", 2, "half");

const state = reals("batch", "size");
const cellState = when("cell == GS_LSTM", state);
const [hidden, gates, saved] = [1, "gate_count(cell)", "saved_count(cell)"].map((count) =>
  reals("steps", "batch", count, "size"),
);
const sequence = within("sequence", {
  cell: choice({ tanh: "GS_TANH", relu: "GS_RELU", gru: "GS_GRU", lstm: "GS_LSTM" }),
  reverse: flag,
  steps: positive,
  batch: size,
  size: positive,
  weight: reals("gate_count(cell)", "size", "size"),
  h0: state,
  c0: cellState,
});

function recurrentNeeds({ cell, size }: ValuesOf<typeof sequence>): Needs {
  const { gates } = cellSizes[cell];
  return {
    parts,
    scratch: ({ panel, realBytes }) =>
      reserved(
        sizes.recurrentPanels(gates, size, panel) * realBytes,
        sizes.recurrentScratch(gates, panel) * realBytes,
      ),
  };
}

export const sequenceCommands = {
  attention: describe(
    "attention/attention.c",
    {
      samples: size,
      kvHeads: size,
      group: size,
      queries: size,
      keys: size,
      depth: size,
      valueDepth: size,
      scale: number,
      maskFill: number,
      dropout: number,
      causal: flag,
      zeroMaskedRows: flag,
      zeroNanRows: flag,
      maskIsBool: flag,
      tokensFirst: flag,
      joined: flag,
      maskLoops: loops(0),
      maskStrides: strides("maskLoops"),
      mask: optional(buffer("maskIsBool ? 1 : sizeof(real)", span("maskLoops", "maskStrides"))),
      key: when("dropout > 0", buffer(4, 2)),
      dy: optional(y),
      q,
      k,
      v,
      y: when("!dy", y),
      dq: when("dy", q),
      dk: when("dy", k),
      dv: when("dy", v),
    },
    {
      requires: [
        // This keeps the position of every score within 64 bits.
        `${product(...queryRows, "ceil_div(keys, 1024)")} >= 0`,
        `!mask || covers_scores(maskLoops, maskStrides, ${product(...queryRows)}, queries, keys)`,
        "!joined || (tokensFirst && queries == keys && depth == valueDepth)",
      ],
      needs: ({ queries, keys, depth, valueDepth, causal = false, dy, mask, key }) => ({
        parts,
        scratch({ lanes, realBytes }) {
          const block = sizes.queryBlockSize(queries, keys, causal, lanes);
          const arrays = 1 + (dy ? 1 : 0) + (key ? 1 : 0);
          const own = sizes.attentionReals(keys, block, depth, valueDepth, arrays, lanes);
          return reserved(0, own * realBytes + sizes.keyRangeBytes(queries, block, !!mask));
        },
      }),
    },
  ),

  rotary: describe("rotary.c", {
    loops: loops(0),
    half: size,
    transposed: flag,
    tableStrides: strides("loops"),
    cos: table,
    sin: table,
    x: pairs,
    y: pairs,
  }),

  recurrent: describe(
    "recurrent.c",
    { ...sequence, gates, bias: reals("gate_count(cell)", "size"), y: hidden, c: cellState, saved },
    { needs: recurrentNeeds },
  ),

  recurrentGrad: describe(
    "recurrent.c",
    {
      ...sequence,
      dy: hidden,
      y: hidden,
      saved,
      dc: cellState,
      dgates: gates,
      dhidden: gates,
      dh0: state,
      dc0: cellState,
    },
    { needs: recurrentNeeds },
  ),
};
