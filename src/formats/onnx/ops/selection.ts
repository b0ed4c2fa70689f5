// Operators whose results have a shape that depends on values.

import { badShape, tensor, type Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { NodeCall, OperatorTable } from "../operator";
import { takenFrom } from "./conversion";
import { BETWEEN_PLANS, moving, readAxis, valuesOf } from "./reading";

const int64 = (values: readonly number[]): Tensor => tensor(values, { dtype: "int64" });

function nonZero(node: NodeCall): Tensor {
  const x = node.input(0);
  valuesOf(x);
  return x.nonzero().t().contiguous();
}

/** The first input and its `axis` or, if the node has none, the flattened input and 0. */
function alongOptionalAxis(x: Tensor, node: NodeCall): [Tensor, number] {
  return node.has("axis") ? [x, readAxis(node, x.ndim)] : [x.flatten(), 0];
}

function compress(input: Tensor, node: NodeCall): Tensor {
  const [x, axis] = alongOptionalAxis(input, node);
  const flags = valuesOf(node.input(1));
  return x.indexSelect(axis, int64([...flags.keys()].filter((i) => flags[i])));
}

function unique(node: NodeCall): Tensor[] {
  const [x, axis] = alongOptionalAxis(node.input(0), node);
  const values = valuesOf(x.detach().movedim(axis, 0));
  const width = sizeOf(x.shape.toSpliced(axis, 1));
  const compare = (a: number, b: number): number => {
    for (let i = 0; i < width; i++) {
      const [p, q] = [values[a * width + i], values[b * width + i]];
      const order = p < q ? -1 : p > q ? 1 : Number(p !== p) - Number(q !== q);
      if (order !== 0) return order;
    }
    return 0;
  };
  const groups: number[][] = [];
  for (const at of Array.from({ length: x.shape[axis] }, (_, i) => i).sort(compare)) {
    const last = groups.at(-1);
    if (last && compare(last[0], at) === 0) last.push(at);
    else groups.push([at]);
  }
  if (!node.flag("sorted", true)) groups.sort(([a], [b]) => a - b);
  const inverse = new Array<number>(x.shape[axis]);
  groups.forEach((group, i) => group.forEach((at) => (inverse[at] = i)));
  const firsts = int64(groups.map(([first]) => first));
  const counts = int64(groups.map(({ length }) => length));
  return [takenFrom(node.input(0), x.indexSelect(axis, firsts)), firsts, int64(inverse), counts];
}

/** The two ends of a box along each of its two axes. */
type Box = readonly (readonly [low: number, high: number])[];

function readBox(numbers: ArrayLike<number>, start: number, centered: boolean): Box {
  return [0, 1].map((axis) => {
    const [a, b] = [numbers[start + axis], numbers[start + axis + 2]];
    return centered ? [a - b / 2, a + b / 2] : [Math.min(a, b), Math.max(a, b)];
  });
}

/** The area that two boxes share, over the area that they cover. */
function overlap(a: Box, b: Box): number {
  const area = ([rows, columns]: Box): number =>
    Math.max(rows[1] - rows[0], 0) * Math.max(columns[1] - columns[0], 0);
  const shared = area(a.map(([low, high], i) => [Math.max(low, b[i][0]), Math.min(high, b[i][1])]));
  return shared > 0 ? Math.fround(shared / (area(a) + area(b) - shared)) : 0;
}

function nonMaxSuppression(node: NodeCall): Tensor {
  const [boxes, scores] = [node.input(0), node.input(1)];
  const [batch, classes, count] = scores.shape;
  if (scores.ndim !== 3 || boxes.shape.join() !== [batch, count, 4].join()) {
    throw badShape("it", "boxes [batch, n, 4] and scores [batch, classes, n]", boxes, scores);
  }
  const [corners, ratings] = [boxes, scores].map((x) => valuesOf(x) as ArrayLike<number>);
  const [limit, maxOverlap, minScore] = [0, 0, -Infinity].map((x, i) => node.number(i + 2, x));
  const centered = node.flag("center_point_box");
  const selected: number[] = [];
  for (let row = 0; row < batch * classes; row++) {
    const sample = Math.floor(row / classes);
    const score = (i: number): number => ratings[row * count + i];
    const candidates = Array.from({ length: count }, (_, i) => i).filter(
      (i) => score(i) > minScore,
    );
    const kept: Box[] = [];
    for (const i of candidates.sort((a, b) => score(b) - score(a))) {
      if (kept.length >= limit) break;
      const box = readBox(corners, 4 * (sample * count + i), centered);
      if (kept.some((other) => overlap(box, other) > maxOverlap)) continue;
      kept.push(box);
      selected.push(sample, row % classes, i);
    }
  }
  return int64(selected).reshape([selected.length / 3, 3]);
}

export const selectionOperators: OperatorTable = {
  Compress: {
    ...moving(9, compress),
    note: "Runs between plans, unless the condition is a constant.",
  },
  NonMaxSuppression: { since: 10, note: BETWEEN_PLANS, run: nonMaxSuppression },
  NonZero: { since: 9, note: BETWEEN_PLANS, run: nonZero },
  Unique: { since: 11, note: BETWEEN_PLANS, run: unique },
};
