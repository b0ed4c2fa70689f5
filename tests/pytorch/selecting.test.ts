// Methods whose results have a shape that depends on values, against PyTorch. None compiles.

import type { Tensor } from "gradsmith";
import { parity } from "./harness";

const eagerly = (name: string) => ({
  procedure: (_mode: unknown, x: Tensor, ...args: unknown[]) => x[name](...args),
});

const names = ["nonzero", "maskedSelect", "unique", "bincount", "repeatInterleave"];

parity("selecting", Object.fromEntries(names.map((name) => [name, eagerly(name)])));
