// The public surface of `gradsmith/vision`. ../strict/index.ts explains the wrapping.

import { strictNamespace } from "../../kernels/base/strict";
import * as members from "./members";

export * from "./members";

/** @internal */
export const {
  anchorGrid,
  boxIou,
  decodeBlazeFace,
  decodeSsd,
  decodeYoloV2,
  drawBoxes,
  loadImage,
  loadImageFolder,
  nms,
} = strictNamespace(members);
