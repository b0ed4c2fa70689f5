// What `gradsmith/quantize` exports.

export type { FixedConfig } from "./fixed/config";
export { registerHlsLayer } from "./fixed/custom";
export { toFixed, type FixedModel } from "./fixed/model";
export { quantize } from "./int8";
export { leastPrecision } from "./precision";
export { prepareQat } from "./qat";
export {
  BinaryQuantizer,
  FixedQuantizer,
  PowerOfTwoQuantizer,
  TernaryQuantizer,
} from "./quantizers";
