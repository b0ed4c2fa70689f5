// Tensor methods that combine the elements along some dimensions, against PyTorch.

import { methods, parity } from "./harness";

parity("reducing", {
  ...methods("sum mean prod amax amin max min argmax argmin any all sumToSize"),
  ...methods("softmax logSoftmax"),
});
