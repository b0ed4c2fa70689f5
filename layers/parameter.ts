// The tensors that belong to a module.

import { checkOptions, checkTensor, commonFloat, Tensor } from "../autograd";
import type { Shape } from "../kernels/base/shape";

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

/** A parameter whose shape is not known yet. Until it is, the open dimensions have the size 0. */
export class LazyParameter extends Parameter {
  isPending = true;

  /** Whether it could take `shape`. */
  admits(shape: Shape): boolean {
    const fits = (size: number, dim: number): boolean => size === 0 || size === shape[dim];
    return this.isPending && shape.length === this.ndim && this.shape.every(fits);
  }

  /** Takes over `values`, and stays the same object, which an optimizer may hold already. */
  materialize(values: Tensor): void {
    const { storage, shape } = values;
    const { requiresGrad } = this;
    Object.assign(this, { storage, shape, edge: null, storedGrad: null, rewrites: 0 });
    this.requiresGrad = requiresGrad;
    this.isPending = false;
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
