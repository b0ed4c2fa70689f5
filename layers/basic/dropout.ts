// Dropout.

import { checkNumber, checkOptions, type Tensor } from "../../autograd";
import { dropout, dropout1d, dropout2d } from "../functional/dropout";
import { Module } from "../module";
import { formatArguments } from "../utils/settings";

abstract class Dropping extends Module {
  p: number;

  constructor(p: number | { readonly p?: number } = {}) {
    super();
    const given = typeof p === "number" ? p : checkOptions(new.target.name, p, ["p"]).p;
    this.p = checkNumber(new.target.name, "p", given ?? 0.5, 0, 1);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.p]);
  }
}

/**
 * In training, zeroes each element with probability `p` (0.5) and scales the rest by `1 / (1 - p)`.
 * In evaluation it does nothing. The shape stays.
 */
export class Dropout extends Dropping {
  forward(x: Tensor): Tensor {
    return dropout(x, { p: this.p, training: this.training });
  }
}

/** Like {@link Dropout}, for whole channels of `[batch, channels, length]`. */
export class Dropout1d extends Dropping {
  forward(x: Tensor): Tensor {
    return dropout1d(x, { p: this.p, training: this.training });
  }
}

/** Like {@link Dropout}, for whole channels of `[batch, channels, height, width]`. */
export class Dropout2d extends Dropping {
  forward(x: Tensor): Tensor {
    return dropout2d(x, { p: this.p, training: this.training });
  }
}
