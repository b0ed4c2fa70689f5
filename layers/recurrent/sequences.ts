// The `nn.utils.rnn` namespace: batching sequences of different lengths.

import {
  badArgument,
  badShape,
  cat,
  checkBoolean,
  checkChoice,
  checkOptions,
  checkTensor,
  commonDType,
  full,
  stack,
  type Tensor,
} from "../../autograd";
import { sameShape } from "../../kernels/base/shape";

export interface PadSequenceOptions {
  /** Gives `[batch, longest, ...]`. Default `false`. */
  readonly batchFirst?: boolean;
  /** Default 0. */
  readonly paddingValue?: number;
  /** Default `"right"`. */
  readonly paddingSide?: "left" | "right";
}

/** Pads tensors `[length, ...]` to the longest, and stacks them as `[longest, batch, ...]`. */
export function padSequence(
  sequences: readonly Tensor[],
  options: PadSequenceOptions = {},
): Tensor {
  const owner = "padSequence";
  const {
    batchFirst = false,
    paddingValue = 0,
    paddingSide = "right",
  } = checkOptions(owner, options, ["batchFirst", "paddingValue", "paddingSide"]);
  checkBoolean(owner, "batchFirst", batchFirst);
  checkChoice(owner, "paddingSide", paddingSide, ["left", "right"]);
  if (!Array.isArray(sequences) || sequences.length === 0) {
    throw badArgument(owner, "an array of one or more tensors", sequences);
  }
  const all = sequences.map((sequence) => checkTensor(owner, "each sequence", sequence));
  const dtype = commonDType(owner, all);
  const step = all[0].shape.slice(1);
  const misfit = all.find(({ shape }) => shape.length === 0 || !sameShape(shape.slice(1), step));
  if (misfit) throw badShape(owner, "shapes that differ only in dimension 0", all[0], misfit);
  const longest = all.reduce((most, { shape }) => Math.max(most, shape[0]), 0);
  const padded = all.map((sequence) => {
    const padding = full([longest - sequence.shape[0], ...step], paddingValue, { dtype });
    return cat(paddingSide === "right" ? [sequence, padding] : [padding, sequence]);
  });
  return stack(padded, batchFirst ? 0 : 1);
}
