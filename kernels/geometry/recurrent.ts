// The sizes that each kind of recurrent cell works with.

import type { Cell } from "../signatures";

/** For each cell, how many gates it has, and how many values for each unit its gradient needs. */
export const cellSizes: Readonly<Record<Cell, { readonly gates: number; readonly saved: number }>> =
  {
    tanh: { gates: 1, saved: 0 },
    relu: { gates: 1, saved: 0 },
    /** Saves the reset, update and new gates, and the hidden state's share of the new gate. */
    gru: { gates: 3, saved: 4 },
    /** Saves the input, forget, cell and output gates, and the cell state. */
    lstm: { gates: 4, saved: 5 },
  };
