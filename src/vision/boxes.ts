// Boxes `[n, 4]`, each `x1, y1, x2, y2` in pixels: their overlap, and keeping the best of each cluster.

import {
  badShape,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
} from "../../kernels/base/checks";
import { tensor, type Tensor } from "..";

export function checkBoxes(owner: string, boxes: Tensor): Tensor {
  const { ndim, shape } = checkTensor(owner, "its boxes", boxes);
  if (ndim === 2 && shape[1] === 4) return boxes;
  throw badShape(owner, "boxes [n, 4]", boxes);
}

export const numbersOf = (values: Tensor): Float64Array =>
  values.detach().to("float64").clone().data() as Float64Array;

/** The area that each of `a` shares with each of `b`, over the area that the two cover: `[n, m]`. */
export function boxIou(a: Tensor, b: Tensor): Tensor {
  const [[lowA, highA], [lowB, highB]] = [
    checkBoxes("boxIou", a).unsqueeze(1),
    checkBoxes("boxIou", b),
  ].map((boxes) => boxes.chunk(2, -1));
  const shared = highA.minimum(highB).sub(lowA.maximum(lowB)).relu().prod(-1);
  return shared.div(highA.sub(lowA).prod(-1).add(highB.sub(lowB).prod(-1)).sub(shared));
}

export interface NmsOptions {
  /** Boxes that score less are left out first. */
  readonly minScore?: number;
  /** The class of each box, `[n]`. Boxes of different classes then leave each other alone. */
  readonly labels?: Tensor;
  readonly maxBoxes?: number;
}

/**
 * Non-maximum suppression: the `int64` positions of the boxes that overlap no better one by more than
 * `iouThreshold`, the best first. `scores` is `[n]`.
 */
export function nms(
  boxes: Tensor,
  scores: Tensor,
  iouThreshold: number,
  options: NmsOptions = {},
): Tensor {
  const {
    minScore,
    labels,
    maxBoxes = Number.MAX_SAFE_INTEGER,
  } = checkOptions("nms", options, ["minScore", "labels", "maxBoxes"]);
  const corners = numbersOf(checkBoxes("nms", boxes));
  const [ratings, classes] = [scores, labels ?? scores].map((each) => {
    const { ndim, shape } = checkTensor("nms", "scores and labels", each);
    if (ndim === 1 && shape[0] === boxes.size(0)) return numbersOf(each);
    throw badShape("nms", "a score and a label for each box", boxes, each);
  });
  checkNumber("nms", "iouThreshold", iouThreshold, 0, 1);
  checkInteger("nms", "maxBoxes", maxBoxes, 0);
  const least = minScore === undefined ? -Infinity : checkNumber("nms", "minScore", minScore);

  const area = (i: number): number =>
    (corners[4 * i + 2] - corners[4 * i]) * (corners[4 * i + 3] - corners[4 * i + 1]);
  const sharedAlong = (i: number, j: number, axis: number): number =>
    Math.max(
      Math.min(corners[4 * i + axis + 2], corners[4 * j + axis + 2]) -
        Math.max(corners[4 * i + axis], corners[4 * j + axis]),
      0,
    );
  const suppresses = (i: number, j: number): boolean => {
    if (labels && classes[i] !== classes[j]) return false;
    const shared = sharedAlong(i, j, 0) * sharedAlong(i, j, 1);
    return shared / (area(i) + area(j) - shared) > iouThreshold;
  };
  const kept: number[] = [];
  for (const i of [...ratings.keys()]
    .filter((each) => ratings[each] >= least)
    .sort((a, b) => ratings[b] - ratings[a])) {
    if (kept.length >= maxBoxes) break;
    if (!kept.some((better) => suppresses(better, i))) kept.push(i);
  }
  return tensor(kept, { dtype: "int64" });
}
