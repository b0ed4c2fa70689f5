// Convolution, pooling and padding, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

parity("windows", {
  ...functions(F, "conv1d conv2d maxPool1d maxPool2d avgPool1d avgPool2d"),
  ...functions(F, "adaptiveAvgPool1d adaptiveAvgPool2d pad"),
  ...layers("Conv1d Conv2d MaxPool1d MaxPool2d AvgPool1d AvgPool2d"),
  ...layers("AdaptiveAvgPool1d AdaptiveAvgPool2d"),
});
