// The public surface of `gradsmith/vision`. It refuses further arguments, as ../strict/index.ts tells.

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
