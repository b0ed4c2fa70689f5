// Tensor methods that combine the elements of several operands, against PyTorch.

import { where } from "gradsmith";
import { methods, parity } from "./harness";

parity("binary", {
  ...methods("add sub mul div fmod remainder pow atan2 maximum minimum clamp"),
  ...methods("eq ne lt le gt ge logicalAnd logicalOr logicalXor where maskedFill"),
  "where function": where,
  // These two read values, so only the eager mode can run them.
  equal: { procedure: (_mode, a, b) => a.equal(b) },
  allclose: { procedure: (_mode, a, ...rest) => a.allclose(...rest) },
});
