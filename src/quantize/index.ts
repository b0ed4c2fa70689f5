// The public surface of `gradsmith/quantize`. ../strict/index.ts explains the wrapping.

import { strictNamespace } from "../../autograd";
import * as members from "./members";

export * from "./members";

/** @internal */
export const {
  BinaryQuantizer,
  FixedQuantizer,
  PowerOfTwoQuantizer,
  TernaryQuantizer,
  leastPrecision,
  prepareQat,
  quantize,
  registerHlsLayer,
  toFixed,
} = strictNamespace(members);
