// Scaled dot-product attention and MultiheadAttention, against PyTorch.

import { F, nn, type Tensor } from "gradsmith";
import { functions, parity } from "./harness";

/** Takes a lone input as the query, the key and the value. */
class Attend extends nn.MultiheadAttention {
  forward([query, key = query, value = query]: Tensor[], options: object) {
    return super.forward(query, key, value, options);
  }
}

parity("attention", {
  ...functions(F, "scaledDotProductAttention"),
  Attend: { layer: (...args: [number, number, object]) => new Attend(...args) },
});
