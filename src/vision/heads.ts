// From the outputs of detectors, for one picture, to boxes in the pixels of their input.

import {
  badArgument,
  badShape,
  checkChoice,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
} from "../../kernels/base/checks";
import { cat, tensor, type Tensor } from "..";
import { checkBoxes } from "./boxes";
import { readSize, type Size } from "./pixels";

type Extent = readonly [width: number, height: number];

/** A feature map of a detector. */
export interface AnchorLayer {
  /** The pixels of the input for each of its cells. */
  readonly stride: number;
  /** The anchors around the middle of each cell, in pixels. */
  readonly sizes: readonly Extent[];
}

function checkExtents(owner: string, name: string, extents: readonly Extent[]): readonly Extent[] {
  const isExtent = (each: unknown): boolean =>
    Array.isArray(each) && each.length === 2 && each.every((side) => side > 0 && side < Infinity);
  if (Array.isArray(extents) && extents.length > 0 && extents.every(isExtent)) return extents;
  throw badArgument(owner, `${name} to be a list of [width, height]`, extents);
}

/** Anchors `[n, 4]`, each `x, y, width, height` with `x, y` its middle: by layer, row, column and size. */
export function anchorGrid(inputSize: number | Size, layers: readonly AnchorLayer[]): Tensor {
  const owner = "anchorGrid";
  const sides = readSize(owner, inputSize);
  if (!Array.isArray(layers)) throw badArgument(owner, "an array of layers", layers);
  const values: number[] = [];
  for (const layer of layers as readonly AnchorLayer[]) {
    const { stride, sizes } = checkOptions(owner, layer, ["stride", "sizes"]);
    const [rows, columns] = sides.map((side) =>
      Math.ceil(side / checkNumber(owner, "stride", stride, 1)),
    );
    checkExtents(owner, "sizes", sizes);
    for (let cell = 0; cell < rows * columns; cell++) {
      for (const size of sizes)
        values.push(
          ((cell % columns) + 0.5) * stride,
          (Math.floor(cell / columns) + 0.5) * stride,
          ...size,
        );
    }
  }
  return tensor(values, { shape: [values.length / 4, 4] });
}

const around = (middles: Tensor, extents: Tensor): Tensor =>
  cat([middles.sub(extents.div(2)), middles.add(extents.div(2))], -1);

/** `head` without a batch of one, if it has `rank` dimensions besides. */
function ofOnePicture(owner: string, head: Tensor, rank: number, expected: string): Tensor {
  const { ndim, shape } = checkTensor(owner, "a detector's output", head);
  if (ndim === rank || (ndim === rank + 1 && shape[0] === 1))
    return head.reshape(shape.slice(-rank));
  throw badShape(owner, `${expected}, for one picture`, head);
}

export interface SsdOptions {
  /** The factors of the shifts, and of the logarithms of the sizes. Default `[0.1, 0.2]`. */
  readonly variances?: readonly [number, number];
  /** `"xy"`, the default, or `"yx"` as in TensorFlow's models. The boxes are `x1, y1, x2, y2` either way. */
  readonly order?: "xy" | "yx";
}

/** The boxes `[n, 4]` of SSD's offsets `[n, 4]` from the anchors of {@link anchorGrid}. */
export function decodeSsd(offsets: Tensor, anchors: Tensor, options: SsdOptions = {}): Tensor {
  const owner = "decodeSsd";
  const { variances = [0.1, 0.2], order = "xy" } = checkOptions(owner, options, [
    "variances",
    "order",
  ]);
  const [ofShift, ofSize] = [0, 1].map((i) =>
    checkNumber(owner, "two variances", variances?.[i], 0),
  );
  const rows = ofOnePicture(owner, offsets, 2, "offsets [n, 4]");
  if (rows.size(1) !== 4 || rows.size(0) !== checkBoxes(owner, anchors).size(0))
    throw badShape(owner, "four offsets for each anchor", offsets, anchors);
  const isFlipped = checkChoice(owner, "order", order, ["xy", "yx"]) === "yx";
  const [shifts, growths] = rows.chunk(2, 1).map((pairs) => (isFlipped ? pairs.flip(1) : pairs));
  const [middles, extents] = anchors.chunk(2, 1);
  return around(
    middles.add(shifts.mul(ofShift).mul(extents)),
    extents.mul(growths.mul(ofSize).exp()),
  );
}

export interface Faces {
  /** `[896, 4]` */
  readonly boxes: Tensor;
  /** `[896, 6, 2]`: the eyes, the nose, the mouth and the ears. */
  readonly keypoints: Tensor;
}

/** The faces in BlazeFace's regressors `[896, 16]`. Its input is a square of 128 or 256 pixels. */
export function decodeBlazeFace(regressors: Tensor, inputSize: number): Faces {
  const owner = "decodeBlazeFace";
  checkInteger(owner, "inputSize", inputSize, 16);
  const layer = (cells: number, count: number): AnchorLayer => ({
    stride: inputSize / cells,
    sizes: new Array<Extent>(count).fill([1, 1]),
  });
  const middles = anchorGrid(inputSize, [layer(16, 2), layer(8, 6)]).slice(1, 0, 2);
  const rows = ofOnePicture(owner, regressors, 2, "regressors [896, 16]");
  if (rows.size(0) !== middles.size(0) || rows.size(1) !== 16)
    throw badShape(
      owner,
      "regressors [896, 16], with the 512 rows of the finer grid first",
      regressors,
    );
  const [shifts, extents, points] = rows.split([2, 2, 12], 1);
  return {
    boxes: around(middles.add(shifts), extents),
    keypoints: points.reshape([-1, 6, 2]).add(middles.unsqueeze(1)),
  };
}

export interface YoloOptions {
  /** The pixels of the input for each cell. Default 32. */
  readonly stride?: number;
  /** Default `"CHW"`. */
  readonly layout?: "CHW" | "HWC";
}

export interface Detections {
  /** `[n, 4]` */
  readonly boxes: Tensor;
  /** `[n]`: the chance that there is an object, times that of its likeliest class. */
  readonly scores: Tensor;
  /** That class, `int64 [n]`. */
  readonly labels: Tensor;
}

/** The detections in YOLO v2's output `[anchors * (5 + classes), rows, columns]`. The anchors are in cells. */
export function decodeYoloV2(
  output: Tensor,
  anchors: readonly Extent[],
  options: YoloOptions = {},
): Detections {
  const owner = "decodeYoloV2";
  const { stride = 32, layout = "CHW" } = checkOptions(owner, options, ["stride", "layout"]);
  const expected = `${checkExtents(owner, "anchors", anchors).length} * (5 + classes) channels in ${layout}`;
  const given = ofOnePicture(owner, output, 3, expected);
  const cells =
    checkChoice(owner, "layout", layout, ["CHW", "HWC"]) === "CHW" ? given.movedim(0, 2) : given;
  const classes = cells.size(2) / anchors.length - 5;
  if (!Number.isInteger(classes) || classes < 1) throw badShape(owner, expected, output);
  const [shifts, growths, objectness, logits] = cells
    .reshape([-1, 5 + classes])
    .split([2, 2, 1, classes], 1);
  const grid = anchorGrid([cells.size(0), cells.size(1)], [{ stride: 1, sizes: anchors }]);
  const [middles, extents] = grid.chunk(2, 1);
  const [chances, labels] = logits.softmax(1).max(1);
  const boxes = around(middles.add(shifts.sigmoid().sub(0.5)), extents.mul(growths.exp()));
  return {
    boxes: boxes.mul(checkNumber(owner, "stride", stride, 1)),
    scores: objectness.sigmoid().flatten().mul(chances),
    labels,
  };
}
