// The further arguments and options of Tensor methods, against PyTorch.

import { F } from "gradsmith";
import { methods, parity } from "./harness";

parity("options", {
  ...methods("round indexAdd scatter diagonal diagEmbed softmax logSoftmax sum mean prod"),
  div_: (x, ...args) => x.clone().div_(...args),
  scatter_: (x, ...args) => x.clone().scatter_(...args),
  nonzero: { procedure: (_mode, x, options) => x.nonzero(options) },
  "F.softmax": F.softmax,
  "F.logSoftmax": F.logSoftmax,
  "F.softmin": F.softmin,
});
