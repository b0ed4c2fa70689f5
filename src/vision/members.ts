// What `gradsmith/vision` exports.

export { boxIou, nms } from "./boxes";
export { drawBoxes } from "./draw";
export { loadImageFolder, type ImageFolder } from "./folder";
export { anchorGrid, decodeBlazeFace, decodeSsd, decodeYoloV2 } from "./heads";
export { loadImage, type Image } from "./image";
