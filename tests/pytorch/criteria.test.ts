// The losses beside cross-entropy, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

parity("criteria", {
  ...functions(F, "l1Loss mseLoss rmseLoss huberLoss smoothL1Loss nllLoss sparsemaxLoss"),
  ...functions(F, "binaryCrossEntropy binaryCrossEntropyWithLogits klDiv"),
  ...layers("L1Loss RMSELoss HuberLoss SmoothL1Loss NLLLoss SparsemaxLoss"),
  ...layers("BCELoss BCEWithLogitsLoss KLDivLoss"),
});
