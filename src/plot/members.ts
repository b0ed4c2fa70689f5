// What `gradsmith/plot` exports.

export { confusionMatrix } from "./confusion";
export { beforeAndAfter, graph } from "./graph";
export { histogram } from "./histogram";
export { imageGrid } from "./images";
export { combine, type Plot } from "../io/svg/plot";
export { line, scatter } from "./points";
export { activationRanges, weightRanges } from "./ranges";
export { trainingCurves } from "./training";
