// Activations that bend, clip, shrink or gate, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

parity("activations", {
  ...functions(F, "elu celu selu leakyRelu prelu relu6 hardtanh hardsigmoid hardswish mish swish"),
  ...functions(F, "softplus softshrink hardshrink tanhshrink softsign logSigmoid threshold"),
  ...functions(F, "glu geglu reglu swiglu sparsemax softmin"),
  ...layers("ELU CELU SELU LeakyReLU PReLU ReLU6 Hardtanh Hardsigmoid Hardswish Mish Swish"),
  ...layers("Softplus Softshrink Hardshrink Tanhshrink Softsign LogSigmoid Threshold"),
  ...layers("GLU GeGLU ReGLU SwiGLU Sparsemax Softmin"),
});
