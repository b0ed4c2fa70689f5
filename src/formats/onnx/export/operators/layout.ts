// Operators that move elements without computing on them.

import { cat, type Tensor } from "../../../../../autograd";
import type { SliceOptions } from "../../../../../autograd/methods/shaping";
import { sameShape } from "../../../../../kernels/base/shape";
import type { BoxAttrs, DimAttrs } from "../../../../../kernels/signatures";
import { pad, type Sides } from "../../../../../layers/functional/pad";
import { translation, type Call, type OnnxValue, type Translations } from "../call";
import { isAlways, isFixed, sameDims, zip, type Size } from "../sizes";
import { TO_THE_END, type Wire, type Writer } from "../writer";
import { filled } from "./sources";

/** The positions at which `long` has a dimension of 1 that `short` lacks, if that is all. */
function addedOnes(short: readonly Size[], long: readonly Size[]): number[] | undefined {
  let next = 0;
  const added = [...long.keys()].filter((dim) => {
    const isKept = next < short.length && sameShape(long[dim], short[next]);
    if (isKept) next++;
    return !isKept;
  });
  return next === short.length && added.every((dim) => isAlways(long[dim], 1)) ? added : undefined;
}

/** Gives `x`, of the dimensions `from`, the dimensions `to`, with as little arithmetic as will do. */
export function reshape(graph: Writer, x: Wire, from: readonly Size[], to: readonly Size[]): Wire {
  if (sameDims(from, to)) return x;
  if (to.length === 2 && from.length > 2 && sameShape(from[0], to[0]))
    return graph.add("Flatten", [x]);
  const [added, dropped] = [addedOnes(from, to), addedOnes(to, from)];
  if (added) return graph.add("Unsqueeze", [x, graph.ints(added)]);
  if (dropped) return graph.add("Squeeze", [x, graph.ints(dropped)]);
  // Every empty tensor is like every other, and Reshape would read a size of 0 as "the same".
  if (to.some((size) => size.includes(0))) {
    return graph.add("Reshape", [x, graph.ints(to)], {
      allowzero: graph.opset >= 14 ? 1 : undefined,
    });
  }
  const target = to.map((size, dim) =>
    !isFixed(size) && sameShape(size, from[dim] ?? []) ? 0 : size,
  );
  const open = target.findLastIndex((size) => size !== 0 && !isFixed(size));
  return graph.add("Reshape", [
    x,
    graph.ints(target.map((size, dim) => (dim === open ? -1 : size))),
  ]);
}

/** A position in a dimension, counted from its end if that makes it a constant. */
function position(at: Size, length: Size): number | Size {
  const fromEnd = zip([at, length], (a, b) => a - b);
  if (isFixed(at) || !isFixed(fromEnd) || at.some((each) => each < 0)) return at;
  return fromEnd[0] < 0 ? fromEnd[0] : TO_THE_END;
}

interface Range {
  readonly axis: number;
  readonly start: Size;
  readonly step: Size;
  readonly count: Size;
}

/** The dimensions in which a box of the shape of `part` is not all of `whole`. */
function rangesOf(call: Call<BoxAttrs>, part: OnnxValue, whole: OnnxValue): Range[] {
  return part.dims
    .map((count, axis) => ({
      axis,
      count,
      start: call.size(({ starts }) => starts[axis]),
      step: call.size(({ steps }) => steps[axis]),
    }))
    .filter(
      ({ axis, start, step, count }) =>
        !isAlways(start, 0) || !isAlways(step, 1) || !sameShape(count, whole.dims[axis]),
    );
}

/** `x` with `source` in a box. Along each axis, the result gathers from the two laid end to end. */
function scatterBox(
  graph: Writer,
  x: Wire,
  dims: readonly Size[],
  source: Wire,
  ranges: Range[],
): Wire {
  if (ranges.length === 0) return source;
  const [{ axis, start, step, count }, ...rest] = ranges;
  const offsets = graph.range(count);
  const steps = graph.add("Mul", [offsets, graph.scalar(step)]);
  const positions = graph.add("Add", [steps, graph.scalar(start)]);
  const inner = scatterBox(
    graph,
    graph.add("Gather", [x, positions], { axis }),
    dims,
    source,
    rest,
  );
  const appended = graph.add("Add", [offsets, graph.scalar(dims[axis])]);
  const order = graph.add("ScatterElements", [graph.range(dims[axis]), positions, appended]);
  return graph.add("Gather", [graph.add("Concat", [x, inner], { axis }), order], { axis });
}

function wrapAround(x: Tensor, { before, after }: Sides): Tensor {
  return before.reduce((whole, first, dim) => {
    const last = after[dim];
    const y = whole.slice(dim, Math.max(-first, 0), last < 0 ? last : undefined);
    const [head, tail] = [first > 0 && y.slice(dim, -first), last > 0 && y.slice(dim, 0, last)];
    return cat(
      [head, y, tail].filter((part) => part !== false),
      dim,
    );
  }, x);
}

/** Pad would crop first, and then not mirror what was cropped away. */
function padThenCrop(x: Tensor, { before, after, mode }: Sides): Tensor | undefined {
  const amounts = before
    .map((first, dim) => [first, after[dim]])
    .reverse()
    .flat();
  if (mode === "constant" || amounts.every((amount) => amount >= 0)) return undefined;
  const padded = pad(
    x,
    amounts.map((amount) => Math.max(amount, 0)),
    { mode },
  );
  return pad(
    padded,
    amounts.map((amount) => Math.min(amount, 0)),
  );
}

const padModes = { constant: undefined, reflect: "reflect", replicate: "edge", circular: "wrap" };

export const layout = {
  reshape: ({ inputs, outputs: [y] }, graph) => {
    let [x] = inputs;
    while (x.producer?.op === "reshape") [x] = x.producer.inputs;
    return reshape(graph, x, x.dims, y.dims);
  },
  expand: ({ inputs: [x], outputs: [y] }, graph) => {
    if (sameDims(x.dims, y.dims)) return x;
    const isKept = (size: Size, dim: number): boolean =>
      sameShape(size, x.dims[dim - y.dims.length + x.dims.length] ?? []);
    return graph.add("Expand", [
      x,
      graph.ints(y.dims.map((size, dim) => (isKept(size, dim) ? 1 : size))),
    ]);
  },
  permute: ({ inputs, attrs }, graph) => graph.add("Transpose", inputs, { perm: attrs.dims }),
  cat: ({ inputs, attrs }, graph) =>
    inputs.length > 1 ? graph.add("Concat", inputs, { axis: attrs.dim }) : inputs[0],

  // Whether there is anything to cut depends on the size.
  roll: translation<DimAttrs & { shift: number }>({
    when: (call) => !call.isFixed || !isFixed(call.inputs[0].dims[call.attrs.dim]),
    write: (call, graph) => {
      const [[x], axis] = [call.inputs, call.attrs.dim];
      const moved = graph.add("Sub", [
        graph.range(x.dims[axis]),
        graph.scalar(call.size(({ shift }) => shift)),
      ]);
      return graph.add("Gather", [x, graph.add("Mod", [moved, graph.scalar(x.dims[axis])])], {
        axis,
      });
    },
  }),

  // Slice clamps and counts from the end as the method does, so its arguments hold at every size.
  sliceAlong: translation<DimAttrs & { range: SliceOptions }>({
    write: (call, graph) => {
      const [x] = call.inputs;
      const axis = (call.attrs.dim + x.dims.length) % x.dims.length;
      const length = x.dims[axis];
      const start = call.size(({ range }) => range.start ?? 0);
      const end = position(
        call.size(({ range }) => range.end ?? TO_THE_END),
        length,
      );
      const step = call.size(({ range }) => range.step ?? 1);
      const reachesEnd = isFixed(length) || isAlways([end].flat(), TO_THE_END);
      if (isAlways(start, 0) && reachesEnd && sameDims(x.dims, call.outputs[0].dims)) return x;
      const bounds = [position(start, length), end, axis, ...(isAlways(step, 1) ? [] : [step])];
      return graph.add("Slice", [x, ...bounds.map((each) => graph.ints([each]))]);
    },
  }),
  slice: (call, graph) => {
    const [x] = call.inputs;
    const ranges = rangesOf(call, call.outputs[0], x);
    if (ranges.length === 0) return x;
    const bounds = ranges.map(({ axis, start, step, count }) => {
      const isFlip = isAlways(step, -1) && sameShape(count, x.dims[axis]);
      if (isFlip) return [-1, -TO_THE_END, axis, -1];
      const end = zip([start, step, count], (first, by, n) =>
        first + by * n < 0 ? -TO_THE_END : first + by * n,
      );
      return [position(start, x.dims[axis]), position(end, x.dims[axis]), axis, step];
    });
    return graph.add("Slice", [
      x,
      ...[0, 1, 2, 3].map((i) => graph.ints(bounds.map((each) => each[i]))),
    ]);
  },
  sliceScatter: (call, graph) => {
    const [x, source] = call.inputs;
    return scatterBox(graph, x, x.dims, source, rangesOf(call, source, x));
  },
  pad: (call, graph) => {
    const [[x], [y]] = [call.inputs, call.outputs];
    const ranges = rangesOf(call, x, y);
    if (!ranges.every(({ step }) => isAlways(step, 1))) {
      return scatterBox(graph, filled(graph, y, call.attrs.value), y.dims, x, ranges);
    }
    const before = x.dims.map((_, dim) => call.size(({ starts }) => starts[dim]));
    const after = x.dims.map((size, dim) =>
      zip([y.dims[dim], size, before[dim]], (a, b, c) => a - b - c),
    );
    return graph.add("Pad", [
      x,
      graph.ints([...before, ...after]),
      graph.scalar(call.attrs.value, x.dtype),
    ]);
  },
  padSides: translation<Sides>({
    when: ({ traced, attrs: { mode }, opset }) =>
      mode === "constant" ||
      ((mode !== "circular" || opset >= 19) &&
        traced.every(({ before, after }) => Math.min(...before, ...after) >= 0)),
    write: (call, graph) => {
      const [x] = call.inputs;
      const { mode } = call.attrs;
      const pads = (["before", "after"] as const).flatMap((side) =>
        x.dims.map((_, dim) => call.size((attrs) => attrs[side][dim])),
      );
      if (pads.every((size) => isAlways(size, 0))) return x;
      const value = call.size((attrs) => attrs.value);
      const fill = isAlways(value, 0) ? undefined : graph.scalar(value, x.dtype);
      return graph.add("Pad", [x, graph.ints(pads), fill], { mode: padModes[mode] });
    },
    lower: ([x], sides) =>
      sides.mode === "circular" ? wrapAround(x, sides) : padThenCrop(x, sides),
  }),
  pixelShuffle: translation<{ factor: number }>({
    when: ({ inputs: [x] }) => x.dims.length === 4 && x.dtype === "float32",
    write: ({ inputs, attrs }, graph) =>
      graph.add("DepthToSpace", inputs, { blocksize: attrs.factor, mode: "CRD" }),
  }),
} satisfies Translations;
