// Decoding the heads of detectors, and suppression.

import fc from "fast-check";
import { tensor, zeros } from "gradsmith";
import {
  anchorGrid,
  boxIou,
  decodeBlazeFace,
  decodeSsd,
  decodeYoloV2,
  nms,
} from "gradsmith/vision";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { standard } from "../../src/formats/tensorflow/ops/shared";
import { assertNear } from "../tensorflow/support";

const positions = (kept) => Array.from(kept.data(), Number);

test("the overlap of boxes", () => {
  assertNear(
    boxIou(
      tensor([[0, 0, 2, 2]]),
      tensor([
        [1, 1, 3, 3],
        [0, 0, 2, 2],
        [5, 5, 6, 6],
      ]),
    ),
    tensor([[1 / 7, 1, 0]]),
  );
});

test("suppression keeps what ONNX's operator keeps", () => {
  const whole = (min: number, max: number) => fc.integer({ min, max });
  const box = fc.tuple(whole(0, 9), whole(0, 9), whole(1, 9), whole(1, 9), whole(0, 20));
  const property = fc.property(fc.array(box, { minLength: 1, maxLength: 30 }), (rows) => {
    const [boxes, scores] = [
      tensor(rows.map(([x, y, w, h]) => [x, y, x + w, y + h])),
      tensor(rows.map((row) => row[4])),
    ];
    const inputs = [
      boxes.unsqueeze(0),
      scores.reshape([1, 1, -1]),
      tensor(5),
      tensor(0.3125),
      tensor(3.5),
    ];
    const expected = standard("NonMaxSuppression", inputs).select(1, 2);
    assert.equal(
      positions(nms(boxes, scores, 0.3125, { maxBoxes: 5, minScore: 3.5 })),
      positions(expected),
    );
  });
  fc.assert(property, { seed: 1 });
});

test("classes leave each other alone, and no boxes give none", () => {
  const boxes = tensor(Array(3).fill([0, 0, 4, 4]));
  assert.equal(
    positions(nms(boxes, tensor([1, 3, 2]), 0.5, { labels: tensor([0, 1, 1]) })),
    [1, 0],
  );
  assert.equal(nms(zeros([0, 4]), zeros([0]), 0.5).shape, [0]);
  assert.throws(() => nms(boxes, zeros([2]), 0.5), /a score and a label for each box/);
});

test("SSD's offsets shift and scale their anchors", () => {
  const anchors = anchorGrid([10, 20], [{ stride: 10, sizes: [[4, 8]] }]);
  assertNear(
    anchors,
    tensor([
      [5, 5, 4, 8],
      [15, 5, 4, 8],
    ]),
  );
  const offsets = tensor([
    [0, 0, 0, 0],
    [10, -5, 5 * Math.LN2, 0],
  ]);
  const expected = tensor([
    [3, 1, 7, 9],
    [15, -3, 23, 5],
  ]);
  assertNear(decodeSsd(offsets.unsqueeze(0), anchors), expected);
  assertNear(
    decodeSsd(offsets.reshape([2, 2, 2]).flip(2).flatten(1), anchors, { order: "yx" }),
    expected,
  );
  assert.throws(() => decodeSsd(zeros([3, 4]), anchors), /four offsets for each anchor/);
});

test("BlazeFace's regressors are pixels from the middles of its two grids", () => {
  const { boxes, keypoints } = decodeBlazeFace(
    tensor([1, 2, 10, 20, ...Array(12).fill(3)]).expand([896, 16]),
    128,
  );
  assertNear(boxes.select(0, 2), tensor([8, -4, 18, 16]));
  assertNear(keypoints.select(0, 895).select(0, 5), tensor([123, 123]));
});

test("YOLO v2's cells give boxes, scores and classes, in either layout", () => {
  const cells = zeros([2, 3, 14]);
  // The second anchor of the cell in row 1 and column 2.
  (cells.data() as Float32Array).set(
    [Math.log(3), 0, Math.LN2, 0, Math.log(4), 0, Math.log(3)],
    5 * 14 + 7,
  );
  const anchors = [
    [1, 1],
    [1.5, 2],
  ] as const;
  for (const { boxes, scores, labels } of [
    decodeYoloV2(cells, anchors, { layout: "HWC" }),
    decodeYoloV2(cells.permute([2, 0, 1]).unsqueeze(0), anchors),
  ]) {
    assertNear(boxes.select(0, 11), tensor([2.75 - 1.5, 1.5 - 1, 2.75 + 1.5, 1.5 + 1]).mul(32));
    assertNear(scores.slice(0, 10), tensor([0.25, 0.6]));
    assert.is(labels.select(0, 11).item(), 1);
  }
  assert.throws(() => decodeYoloV2(cells, anchors), /2 \* \(5 \+ classes\) channels/);
});

test.run();
