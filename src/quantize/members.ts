// What `gradsmith/quantize` exports.

export type { FixedConfig } from "../codegen/hls/config";
export { registerHlsLayer } from "../codegen/hls/custom";
export { toFixed, type FixedModel } from "../codegen/hls/model";
export { quantize } from "./int8";
export { leastPrecision } from "../codegen/hls/precision";
export { prepareQat } from "./qat";
export {
  BinaryQuantizer,
  FixedQuantizer,
  PowerOfTwoQuantizer,
  TernaryQuantizer,
} from "./quantizers";
