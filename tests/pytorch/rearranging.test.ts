// Splitting, reversing, repeating and regrouping, and the parts of matrices, against PyTorch.

import { fullLike, meshgrid } from "gradsmith";
import { methods, parity } from "./harness";

parity("rearranging", {
  ...methods("split chunk unbind flip roll repeat repeatInterleave"),
  ...methods("expandAs movedim unflatten unfold tril triu diag diagonal diagEmbed trace"),
  fullLike,
  meshgrid,
});
