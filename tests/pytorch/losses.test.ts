// Losses and metrics, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

parity("losses", {
  ...functions(F, "crossEntropy mseLoss accuracy"),
  ...layers("CrossEntropyLoss MSELoss"),
});
