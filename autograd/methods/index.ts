// Gives Tensor its methods. They are written apart from it because they need the operators, which
// in turn are written with tensors.

import { strict, strictMethods, strictOperator } from "../../kernels/base/strict";
import { Tensor } from "../tensor";
import { Binary } from "./binary";
import { Gradients } from "./gradients";
import { Indexing } from "./indexing";
import { InPlace } from "./in-place";
import { Matrices } from "./matrices";
import { Products } from "./products";
import { Reading } from "./reading";
import { Rearranging } from "./rearranging";
import { Reducing } from "./reducing";
import { Sampling } from "./sampling";
import { Selecting } from "./selecting";
import { Shaping } from "./shaping";
import { Sorting } from "./sorting";
import { Special } from "./special";
import { Splitting } from "./splitting";
import { Statistics } from "./statistics";
import { Unary } from "./unary";

declare module "../tensor" {
  interface Tensor
    extends
      Binary,
      Gradients,
      Indexing,
      InPlace,
      Matrices,
      Products,
      Reading,
      Rearranging,
      Reducing,
      Sampling,
      Selecting,
      Shaping,
      Sorting,
      Special,
      Splitting,
      Statistics,
      Unary {}
}

const groups = [
  Binary,
  Gradients,
  Indexing,
  InPlace,
  Matrices,
  Products,
  Reading,
  Rearranging,
  Reducing,
  Sampling,
  Selecting,
  Shaping,
  Sorting,
  Special,
  Splitting,
  Statistics,
  Unary,
];

for (const { prototype } of groups) {
  const members = Object.getOwnPropertyDescriptors(prototype);
  Reflect.deleteProperty(members, "constructor");
  Object.defineProperties(Tensor.prototype, members);
}

// JSON.stringify passes a key. An error in `backward` may be that of a user's hook or function.
strictMethods(Tensor.prototype, ["toJSON"], (name, method) =>
  name === "backward" ? strict(name, method) : strictOperator(name, method),
);
