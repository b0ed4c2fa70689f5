// Making tensors, and overwriting them, against PyTorch.

import * as gradsmith from "gradsmith";
import { functions, parity } from "./harness";

const inPlace =
  "add_ sub_ mul_ div_ copy_ fill_ zero_ clamp_ lerp_ relu_ scatter_ bernoulli_".split(" ");
const onCopy = (name: string) => [name, (x, ...args) => x.clone()[name](...args)];

parity("creation", {
  ...functions(gradsmith, "tensor zeros ones full zerosLike onesLike eye arange linspace"),
  ...Object.fromEntries(inPlace.map(onCopy)),
});
