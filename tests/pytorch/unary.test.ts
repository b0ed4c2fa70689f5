// Tensor methods of one element at a time, against PyTorch.

import { methods, parity } from "./harness";

parity("unary", {
  ...methods("exp expm1 log log1p sqrt rsqrt reciprocal square erf sigmoid"),
  ...methods("sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"),
  ...methods("neg abs sign floor ceil round trunc relu"),
  ...methods("isnan isinf isfinite logicalNot to"),
});
