// Every built-in operator, by its domain.

import type { OperatorTable } from "../operator";
import { standardOperators } from "./index";
import { fusedOperators } from "./microsoft/fused";
import { integerOperators } from "./microsoft/quantized";
import { optimizerOperators } from "./optimizers";

export const domains: ReadonlyMap<string, OperatorTable> = new Map([
  ["", standardOperators],
  ["ai.onnx.preview.training", optimizerOperators],
  ["com.microsoft", { ...fusedOperators, ...integerOperators }],
]);
