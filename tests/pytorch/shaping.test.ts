// Tensor methods that rearrange elements or report sizes, and joining, against PyTorch.

import { cat, stack } from "gradsmith";
import { methods, parity } from "./harness";

parity("shaping", {
  ...methods("reshape flatten squeeze unsqueeze permute transpose t expand"),
  ...methods("slice narrow select sliceScatter clone contiguous detach"),
  cat,
  stack,
  // These give numbers, not tensors, so they are run as they are in every mode.
  ndim: { procedure: (_mode, x) => x.ndim },
  numel: { procedure: (_mode, x) => x.numel() },
  size: { procedure: (_mode, x, dim) => x.size(dim) },
  item: { procedure: (_mode, x) => x.item() },
  toArray: { procedure: (_mode, x) => x.toArray() },
});
