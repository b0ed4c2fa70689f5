// Elementwise methods that are made of several functions, against PyTorch.

import type { Tensor } from "gradsmith";
import { methods, parity } from "./harness";

parity("special", {
  ...methods("exp2 log2 log10 frac erfc logit nanToNum lerp isclose"),
  logErfc: (x: Tensor) => x.erfc().log(),
  fracOfLog2: (x: Tensor) => x.log2().frac().ne(0),
  fracOfLog10: (x: Tensor) => x.log10().frac().ne(0),
  maskedFill_: (x: Tensor, mask: Tensor) => x.mul(2).maskedFill_(mask, -1),
});
