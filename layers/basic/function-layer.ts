// The bases of layers that are one function and no state.

import { checkOptions, type Tensor } from "../../autograd";
import { Module } from "../module";
import { formatArguments } from "../utils/settings";

/** A layer that has no settings, and so refuses any. */
export abstract class Plain extends Module {
  constructor(options: Record<string, never> = {}) {
    super();
    checkOptions(new.target.name, options, []);
  }
}

/** A function with its settings, which are checked when the layer is made. */
export abstract class FunctionLayer<Settings> extends Module {
  // `fit` takes a function in an ordinary field for code of the user's.
  readonly #compute: (x: Tensor, settings: Settings) => Tensor;

  constructor(
    compute: (x: Tensor, settings: Settings) => Tensor,
    private readonly settings: Settings,
    private readonly description = formatArguments([], settings as object),
  ) {
    super();
    this.#compute = compute;
  }

  forward(x: Tensor): Tensor {
    return this.#compute(x, this.settings);
  }

  /** @internal */
  protected override describeSettings(): string {
    return this.description;
  }
}
