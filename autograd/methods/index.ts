// Gives Tensor its methods. They are written apart from it because they need the operators, which
// in turn are written with tensors.

import { Tensor } from "../tensor";
import { Binary } from "./binary";
import { Gradients } from "./gradients";
import { Indexing } from "./indexing";
import { InPlace } from "./in-place";
import { Products } from "./products";
import { Reading } from "./reading";
import { Reducing } from "./reducing";
import { Shaping } from "./shaping";
import { Unary } from "./unary";

declare module "../tensor" {
  interface Tensor
    extends Binary, Gradients, Indexing, InPlace, Products, Reading, Reducing, Shaping, Unary {}
}

const groups = [Binary, Gradients, Indexing, InPlace, Products, Reading, Reducing, Shaping, Unary];

for (const { prototype } of groups) {
  const members = Object.getOwnPropertyDescriptors(prototype);
  Reflect.deleteProperty(members, "constructor");
  Object.defineProperties(Tensor.prototype, members);
}
