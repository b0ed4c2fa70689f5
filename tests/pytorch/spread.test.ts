// Spread, size, running totals, and scaling by them, against PyTorch.

import { F } from "gradsmith";
import { functions, methods, parity } from "./harness";

parity("spread", {
  ...methods("var std norm logSumExp cumsum cumprod"),
  ...functions(F, "minMaxScale zScore equalWidthBins"),
});
