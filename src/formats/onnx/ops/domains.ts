// Every built-in operator, by its domain.

import type { OperatorTable } from "../operator";
import { standardOperators } from "./index";
import { fusedOperators } from "./microsoft/fused";
import { integerOperators } from "./microsoft/quantized";
import { qonnxOperators } from "./qonnx";

export const domains: ReadonlyMap<string, OperatorTable> = new Map([
  ["", standardOperators],
  ["com.microsoft", { ...fusedOperators, ...integerOperators }],
  ["qonnx.custom_op.general", qonnxOperators],
  // Its earlier names.
  ["finn.custom_op.general", qonnxOperators],
  ["onnx.brevitas", qonnxOperators],
]);
