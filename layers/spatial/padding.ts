// Padding layers. `padding` is one amount for all sides, or `[left, right]` and then `[top, bottom]`.

import { badArgument, checkNumber } from "../../autograd";
import { FunctionLayer } from "../basic/function-layer";
import { pad, type PadOptions } from "../functional/pad";
import { withBatch, type Size } from "../functional/spatial";
import { formatArguments } from "../utils/settings";

abstract class Pad extends FunctionLayer<readonly number[]> {
  constructor(dims: 1 | 2, padding: Size, options: PadOptions) {
    const owner = new.target.name;
    const amounts = Array.isArray(padding) ? [...padding] : Array(2 * dims).fill(padding);
    if (amounts.length !== 2 * dims || !amounts.every(Number.isInteger)) {
      throw badArgument(owner, `padding to be an integer, or an array of ${2 * dims}`, padding);
    }
    const value = "value" in options ? [checkNumber(owner, "value", options.value)] : [];
    super(
      (x, sides) =>
        options.mode
          ? withBatch(owner, dims, x, (batch) => pad(batch, sides, options))
          : pad(x, sides, options),
      amounts as number[],
      formatArguments([padding, ...value]),
    );
  }
}

/** Pads `[..., length]` with zeros. */
export class ZeroPad1d extends Pad {
  constructor(padding: Size) {
    super(1, padding, {});
  }
}

/** Pads `[..., height, width]` with zeros. */
export class ZeroPad2d extends Pad {
  constructor(padding: Size) {
    super(2, padding, {});
  }
}

/** Pads `[..., length]` with `value`. */
export class ConstantPad1d extends Pad {
  constructor(padding: Size, value: number) {
    super(1, padding, { value });
  }
}

/** Pads `[..., height, width]` with `value`. */
export class ConstantPad2d extends Pad {
  constructor(padding: Size, value: number) {
    super(2, padding, { value });
  }
}

/** Pads `[batch, channels, length]` with its mirror image. */
export class ReflectionPad1d extends Pad {
  constructor(padding: Size) {
    super(1, padding, { mode: "reflect" });
  }
}

/** Pads `[batch, channels, height, width]` with its mirror image. */
export class ReflectionPad2d extends Pad {
  constructor(padding: Size) {
    super(2, padding, { mode: "reflect" });
  }
}

/** Pads `[batch, channels, length]` with copies of its edges. */
export class ReplicationPad1d extends Pad {
  constructor(padding: Size) {
    super(1, padding, { mode: "replicate" });
  }
}

/** Pads `[batch, channels, height, width]` with copies of its edges. */
export class ReplicationPad2d extends Pad {
  constructor(padding: Size) {
    super(2, padding, { mode: "replicate" });
  }
}

/** Pads `[batch, channels, length]` by wrapping around. */
export class CircularPad1d extends Pad {
  constructor(padding: Size) {
    super(1, padding, { mode: "circular" });
  }
}

/** Pads `[batch, channels, height, width]` by wrapping around. */
export class CircularPad2d extends Pad {
  constructor(padding: Size) {
    super(2, padding, { mode: "circular" });
  }
}
