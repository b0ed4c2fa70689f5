// Padding.

import {
  apply,
  badArgument,
  badShape,
  checkChoice,
  checkOptions,
  checkTensor,
  marked,
  ops,
  tensor,
  toElement,
  type Tensor,
} from "../../autograd";

export type PaddingMode = "constant" | "reflect" | "replicate" | "circular";

export interface PadOptions {
  /** Default `"constant"`. */
  readonly mode?: PaddingMode;
  /** The constant. Default 0. */
  readonly value?: number;
}

/** For each mode, the most that one side can take, and where a position outside reads from. */
const edges = {
  reflect: {
    limit: (size: number) => size - 1,
    source: (i: number, size: number) => (i < 0 ? -i : 2 * size - 2 - i),
  },
  replicate: {
    limit: (size: number) => (size > 0 ? Infinity : 0),
    source: (i: number, size: number) => (i < 0 ? 0 : size - 1),
  },
  circular: {
    limit: (size: number) => size,
    source: (i: number, size: number) => (i + size) % size,
  },
};

function padEdges(
  x: Tensor,
  dim: number,
  before: number,
  after: number,
  mode: keyof typeof edges,
): Tensor {
  if (before === 0 && after === 0) return x;
  const size = x.shape[dim];
  const { limit, source } = edges[mode];
  if (Math.max(before, after) > limit(size)) {
    throw badShape(
      "pad",
      `dimension ${dim} to be longer for "${mode}" padding of ${before} and ${after}`,
      x,
    );
  }
  const positions = Int32Array.from({ length: before + size + after }, (_, at) => {
    const i = at - before;
    return i >= 0 && i < size ? i : source(i, size);
  });
  return x.indexSelect(dim, tensor(positions));
}

/** How much is added before and after each dimension, and what. */
export interface Sides extends Required<PadOptions> {
  readonly before: readonly number[];
  readonly after: readonly number[];
}

function padSides(x: Tensor, { before, after, mode, value }: Sides): Tensor {
  const { shape, dtype } = x;
  if (mode === "reflect" || mode === "replicate") {
    return shape.reduce((y, _, dim) => padEdges(y, dim, before[dim], after[dim], mode), x);
  }

  const cropped = shape.reduce(
    (y, size, dim) => y.slice(dim, Math.max(-before[dim], 0), size + Math.min(after[dim], 0)),
    x,
  );
  const [starts, ends] = [before, after].map((side) => side.map((amount) => Math.max(amount, 0)));
  // As in PyTorch, what is cropped away can be mirrored, but does not wrap around.
  if (mode === "circular") {
    return shape.reduce((y, _, dim) => padEdges(y, dim, starts[dim], ends[dim], mode), cropped);
  }
  return apply(ops.pad, [cropped], {
    starts,
    steps: shape.map(() => 1),
    shape: shape.map((size, dim) => before[dim] + size + after[dim]),
    value: toElement("pad", value, dtype),
  });
}

/**
 * Pads the last dimensions of `x`. `amounts` is `[before, after]` for the last dimension, then for
 * the one before it, and so on. A negative amount crops.
 */
export function pad(x: Tensor, amounts: readonly number[], options: PadOptions = {}): Tensor {
  const { mode = "constant", value = 0 } = checkOptions("pad", options, ["mode", "value"]);
  checkChoice("pad", "mode", mode, ["constant", "reflect", "replicate", "circular"]);
  const { ndim, shape } = checkTensor("pad", "its input", x);
  if (
    !Array.isArray(amounts) ||
    amounts.length % 2 !== 0 ||
    amounts.length > 2 * ndim ||
    !amounts.every(Number.isInteger)
  ) {
    throw badArgument("pad", `up to ${ndim} pairs of integers`, amounts);
  }
  const [before, after] = [0, 1].map((side) =>
    shape.map((_, dim): number => amounts[2 * (ndim - 1 - dim) + side] ?? 0),
  );
  if (shape.some((size, dim) => size + Math.min(before[dim], 0) + Math.min(after[dim], 0) < 0)) {
    throw badShape("pad", `enough elements to crop by [${amounts.join(", ")}]`, x);
  }
  if (mode !== "constant" && value !== 0) {
    throw badArgument("pad", `no value in "${mode}" mode`, value);
  }
  const attrs = { before, after, mode, value };
  return marked("padSides", [x], attrs, () => padSides(x, attrs));
}
