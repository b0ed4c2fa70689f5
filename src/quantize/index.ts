// The public surface of `gradsmith/quantize`. It refuses further arguments, as ../strict/index.ts tells.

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
