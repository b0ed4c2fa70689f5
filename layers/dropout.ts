// Dropout.

import { checkNumber, checkOptions, type Tensor } from "../autograd";
import { dropout } from "./functional/dropout";
import { Module } from "./module";
import { formatArguments } from "./settings";

/**
 * In training, zeroes each element with probability `p` (0.5) and scales the rest by `1 / (1 - p)`.
 * In evaluation it does nothing. The shape stays.
 */
export class Dropout extends Module {
  p: number;

  constructor(p: number | { readonly p?: number } = {}) {
    super();
    const given = typeof p === "number" ? p : checkOptions("Dropout", p, ["p"]).p;
    this.p = checkNumber("Dropout", "p", given ?? 0.5, 0, 1);
  }

  forward(x: Tensor): Tensor {
    return dropout(x, { p: this.p, training: this.training });
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.p]);
  }
}
