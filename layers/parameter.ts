// The tensors that belong to a module.

import { checkOptions, checkTensor, commonFloat, Tensor } from "../autograd";

/** A tensor that a module trains. As a field of a module, it registers itself. */
export class Parameter extends Tensor {
  /** Makes it a type error to put a plain tensor in a parameter's field, and so stop training it. */
  declare private readonly isParameter: true;

  /** Shares the memory of `values`. It requires a gradient unless `requiresGrad` is `false`. */
  constructor(values: Tensor, options: { readonly requiresGrad?: boolean } = {}) {
    super(checkTensor("Parameter", "its values", values).storage, values);
    const { requiresGrad = true } = checkOptions("Parameter", options, ["requiresGrad"]);
    if (requiresGrad) commonFloat("Parameter", [values]);
    this.requiresGrad = requiresGrad;
  }
}

/** State that a module keeps but does not train, such as a running mean. It registers itself. */
export class Buffer extends Tensor {
  /** Whether it is part of the state dict. */
  readonly persistent: boolean;

  /** Shares the memory of `values`. */
  constructor(values: Tensor, options: { readonly persistent?: boolean } = {}) {
    super(checkTensor("Buffer", "its values", values).storage, values);
    this.persistent = checkOptions("Buffer", options, ["persistent"]).persistent ?? true;
  }
}
