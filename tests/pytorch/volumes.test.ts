// Convolution, pooling and norms over three spatial dimensions, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

parity("volumes", {
  ...functions(F, "conv3d convTranspose3d maxPool3d avgPool3d adaptiveAvgPool3d"),
  ...layers("Conv3d ConvTranspose3d MaxPool3d AvgPool3d AdaptiveAvgPool3d"),
  ...layers("BatchNorm3d InstanceNorm3d"),
});
