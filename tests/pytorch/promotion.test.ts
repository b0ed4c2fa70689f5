// The dtype that mixed operands give, against PyTorch.

import { cat, stack, tensor, where } from "gradsmith";
import { parity } from "./harness";

const table = (fn) => (lefts, rights) => lefts.map((a) => rights.map((b) => fn(a, b)));
const names = "add sub mul div pow fmod remainder eq lt maximum atan2 logicalAnd".split(" ");

parity("promotion", {
  ...Object.fromEntries(names.map((name) => [name, table((a, b) => a[name](b))])),
  where: table((a, b) => where(tensor([true, false]), a, b)),
  clamp: table((a, min) => a.clamp({ min })),
  cat: table((a, b) => cat([a, b])),
  stack: table((a, b) => stack([a, b])),
  "mixed floats": (a, b) => a.mul(b),
});
