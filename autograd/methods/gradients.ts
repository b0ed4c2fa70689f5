// Tensor methods and properties that concern gradients.

import { isFloat } from "../../kernels/base/dtype";
import { AutogradError, DTypeError } from "../../kernels/base/errors";
import { formatShape, sameShape } from "../../kernels/base/shape";
import { backward, type BackwardOptions } from "../tape/backward";
import {
  badShape,
  checkBoolean,
  checkOptions,
  checkTensor,
  commonDType,
  isPlainObject,
} from "../arguments/checks";
import { apply } from "../dispatch";
import { addGradientHook, type RemovableHandle } from "../tape/gradient-hooks";
import * as ops from "../ops";
import { Tensor } from "../tensor";
import { activeTracer } from "../tracing";

// TypeScript lets a method declare the type of `this`, but not an accessor.
const self = (methods: Gradients): Tensor => methods as object as Tensor;

export class Gradients {
  /** Whether `backward()` computes a gradient through this tensor. Set it on leaves only. */
  get requiresGrad(): boolean {
    return self(this).edge !== null;
  }

  set requiresGrad(wanted: boolean) {
    const tensor = self(this);
    const { shape, dtype, edge } = tensor;
    if (checkBoolean("requiresGrad", "its value", wanted) === (edge !== null)) return;
    if (edge?.node) {
      throw new AutogradError(
        `requiresGrad can be turned off only on a leaf, not on a result of ${edge.node.name}. Use detach().`,
      );
    }
    if (!isFloat(dtype)) {
      throw new DTypeError(`requiresGrad expects float32 or float64, got ${dtype}.`);
    }
    activeTracer()?.willSetRequiresGrad?.(tensor);
    tensor.edge = wanted ? { shape, dtype, node: null, owner: tensor } : null;
    tensor.rewrites = tensor.storage.rewrites;
    tensor.copiedBy = null;
  }

  /** The gradient that `backward()` has accumulated, of this tensor's shape, or `null`. */
  get grad(): Tensor | null {
    const tensor = self(this);
    const tracer = activeTracer();
    if (tracer?.readGrad) return tracer.readGrad(tensor);
    if (tensor.storedGrad) tensor.storedGrad.storage.exposures++;
    return tensor.storedGrad;
  }

  set grad(grad: Tensor | null) {
    const tensor = self(this);
    if (grad !== null) {
      commonDType("grad", [tensor, checkTensor("grad", "its new value", grad)]);
      if (!sameShape(grad.shape, tensor.shape)) {
        throw badShape("grad", `the shape ${formatShape(tensor.shape)}`, grad);
      }
    }
    // backward() adds to it in place, which a slice or a transpose would refuse.
    const writable = grad && grad.contiguous();
    const tracer = activeTracer();
    if (tracer?.writeGrad) tracer.writeGrad(tensor, writable);
    else tensor.storedGrad = writable;
  }

  /** Whether no recorded operation made this tensor. */
  get isLeaf(): boolean {
    return !self(this).edge?.node;
  }

  /** Sets {@link requiresGrad}, and returns this tensor. */
  requiresGrad_(this: Tensor, wanted = true): Tensor {
    this.requiresGrad = wanted;
    return this;
  }

  /**
   * Adds the gradient of this tensor to the `.grad` of every leaf that it depends on. Unless the
   * tensor has one element, give the `gradient` to start from, of the same shape.
   */
  backward(this: Tensor, options?: BackwardOptions & { readonly gradient?: Tensor }): void;
  backward(this: Tensor, gradient: Tensor | undefined, options?: BackwardOptions): void;
  backward(
    this: Tensor,
    first?: Tensor | (BackwardOptions & { readonly gradient?: Tensor }),
    second: BackwardOptions = {},
  ): void {
    const options: BackwardOptions & { readonly gradient?: Tensor } = {
      ...(isPlainObject(first) ? first : { gradient: first as Tensor | undefined }),
      ...checkOptions("backward", second, ["retainGraph", "createGraph"]),
    };
    checkOptions("backward", options, ["gradient", "retainGraph", "createGraph"]);
    backward(this, options.gradient, options);
  }

  /** Makes `backward()` fill the `.grad` of this tensor although it is not a leaf. */
  retainGrad(this: Tensor): void {
    if (!this.edge)
      throw new AutogradError("retainGrad expects a tensor that requires a gradient.");
    this.edge.owner = this;
  }

  /** Calls `hook` with this tensor's gradient in each backward pass. A tensor that it returns replaces that. */
  registerHook(this: Tensor, hook: (grad: Tensor) => unknown): RemovableHandle {
    return addGradientHook(this, hook);
  }

  /** The same memory, cut off from the tape: no gradient flows through the result. */
  detach(this: Tensor): Tensor {
    const detached = apply(ops.detach, [this]);
    detached.copiedBy = this.copiedBy;
    return detached;
  }
}
