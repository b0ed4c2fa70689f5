// Tensor methods that overwrite the tensor. Each returns it, and each name ends in an underscore.

import { isFloat } from "../../kernels/base/dtype";
import { AutogradError, DTypeError, GradsmithError } from "../../kernels/base/errors";
import { formatShape } from "../../kernels/base/shape";
import { badShape, checkNumber, checkOptions, checkTensor, commonFloat } from "../arguments/checks";
import { toElement } from "../functions/create";
import { applyInto } from "../dispatch";
import type { Op } from "../op";
import * as ops from "../ops";
import {
  asTensor,
  broadcastsTo,
  checkFits,
  resultType,
  type Operand,
  type Scalar,
} from "../arguments/promote";
import { rand, randLike, randnLike } from "../functions/random";
import { edgeOf, isRecording, recordRewrite } from "../tape/tape";
import { Tensor, type Edge } from "../tensor";
import {
  readBounds,
  readRounding,
  scaled,
  type AlphaOptions,
  type ClampOptions,
  type DivOptions,
} from "./binary";
import type { ScatterOptions } from "./indexing";

/** Whether following reshapes back ends at a leaf, whose memory they share. */
function isLeafOrItsView(edge: Edge | null): boolean {
  while (edge?.node?.reusable) edge = edge.node.inputs[0];
  return edge !== null && edge.node === null;
}

function checkWritable(owner: string, target: Tensor, others: readonly Operand[]): boolean {
  if (target.copiedBy) {
    throw new GradsmithError(
      `${owner} would change only a copy: unlike in PyTorch, ${target.copiedBy}() does not give a ` +
        "view. To change the original, use x.copy_(x.sliceScatter(...)); to change the copy, clone() it.",
    );
  }
  const tensors = others.filter((other) => other instanceof Tensor);
  const misfit = tensors.find(({ shape }) => !broadcastsTo(shape, target.shape));
  if (misfit)
    throw badShape(owner, `a shape that broadcasts to ${formatShape(target.shape)}`, misfit);
  const recording = isRecording([target, ...tensors]);
  if (recording && isLeafOrItsView(edgeOf(owner, target))) {
    throw new AutogradError(
      `${owner} cannot change a leaf that requires a gradient. Call it inside noGrad(() => ...).`,
    );
  }
  return recording;
}

/** Sets `target` to `compute(target)`. If the tape is recording, it takes that history too. */
export function overwrite(
  owner: string,
  target: Tensor,
  others: readonly Operand[],
  compute: (old: Tensor) => Tensor,
): Tensor {
  const recording = checkWritable(owner, target, others);
  // The gradient may need the old values, which are about to go.
  const result = compute(recording ? target.clone() : target);
  const narrows = isFloat(result.dtype) ? !isFloat(target.dtype) : target.dtype === "bool";
  if (narrows && result.dtype !== target.dtype) {
    throw new DTypeError(`${owner} cannot store its ${result.dtype} result in ${target.dtype}.`);
  }
  const value = result.to(target.dtype);
  applyInto(ops.expand, [value], { shape: target.shape }, [target]);
  // A clone gives the target an edge of its own, of its own shape, that is not a view's.
  const edge = recording && value.expand(target.shape).clone().edge;
  if (edge) recordRewrite(target, edge);
  return target;
}

/** Sets `target` to `source`, which is broadcast and converted to fit. */
function assign(owner: string, target: Tensor, source: Tensor): Tensor {
  return overwrite(owner, target, [source], (old) => replacing(old, source.to(target.dtype)));
}

/** Arithmetic needs no temporary, where the tape and the dtypes allow. */
function update(op: Op, target: Tensor, other: Operand, compute: (old: Tensor) => Tensor): Tensor {
  const owner = `${op.name}_`;
  const direct =
    resultType(owner, [target, other]) === target.dtype &&
    (op !== ops.div || isFloat(target.dtype));
  if (!direct || checkWritable(owner, target, [other]))
    return overwrite(owner, target, [other], compute);
  applyInto(op, [target, asTensor(checkFits(owner, other, target.dtype), target.dtype)], {}, [
    target,
  ]);
  return target;
}

export class InPlace {
  /** Takes the values of `source`, which is broadcast and converted to fit. */
  copy_(this: Tensor, source: Tensor): Tensor {
    return assign("copy_", this, checkTensor("copy_", "the source", source));
  }

  /** Sets every element to `value`. */
  fill_(this: Tensor, value: Scalar): Tensor {
    return assign("fill_", this, asTensor(toElement("fill_", value, this.dtype), this.dtype));
  }

  /** Sets every element to 0. */
  zero_(this: Tensor): Tensor {
    return assign("zero_", this, asTensor(0, this.dtype));
  }

  /** `x += alpha * other`. */
  add_(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    const term = scaled("add_", this, other, options);
    return update(ops.add, this, term, (old) => old.add(term));
  }

  /** `x -= alpha * other`. */
  sub_(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    const term = scaled("sub_", this, other, options);
    return update(ops.sub, this, term, (old) => old.sub(term));
  }

  /** `x *= other`. */
  mul_(this: Tensor, other: Operand): Tensor {
    return update(ops.mul, this, other, (old) => old.mul(other === this ? old : other));
  }

  /** `x /= other`. Integers need a `roundingMode`. */
  div_(this: Tensor, other: Operand, options?: DivOptions): Tensor {
    const divide = (old: Tensor): Tensor => old.div(other === this ? old : other, options);
    if (readRounding("div_", options)) return overwrite("div_", this, [other], divide);
    return update(ops.div, this, other, divide);
  }

  /** `x += weight * (end - x)`, as in a moving average. */
  lerp_(this: Tensor, end: Operand, weight: Operand): Tensor {
    return overwrite("lerp_", this, [end, weight], (old) =>
      old.lerp(end === this ? old : end, weight === this ? old : weight),
    );
  }

  /** Sets negative elements to 0. */
  relu_(this: Tensor): Tensor {
    return overwrite("relu_", this, [], (old) => old.relu());
  }

  /** Limits each element to a range. */
  clamp_(this: Tensor, bounds: ClampOptions): Tensor;
  clamp_(this: Tensor, min: Operand, max: Operand): Tensor;
  clamp_(this: Tensor, first: ClampOptions | Operand, max?: Operand): Tensor {
    const bounds = readBounds("clamp_", first, max);
    return overwrite("clamp_", this, [bounds.min ?? 0, bounds.max ?? 0], (old) =>
      old.clamp(bounds),
    );
  }

  /** Sets the elements where the `bool` tensor `mask` holds to `value`. */
  maskedFill_(this: Tensor, mask: Tensor, value: Operand): Tensor {
    return overwrite("maskedFill_", this, [mask, value], (old) => old.maskedFill(mask, value));
  }

  /** For `dim` 1, `x[i][index[i][j]] = source[i][j]`. */
  scatter_(
    this: Tensor,
    dim: number,
    index: Tensor,
    source: Operand,
    options?: ScatterOptions,
  ): Tensor {
    return assign("scatter_", this, this.scatter(dim, index, source, options));
  }

  /** Sets each element to 1 with probability `p` (0.5), and otherwise to 0. */
  bernoulli_(this: Tensor, p: number | { readonly p?: number } = {}): Tensor {
    const given = typeof p === "number" ? p : checkOptions("bernoulli_", p, ["p"]).p;
    const chance = checkNumber("bernoulli_", "p", given ?? 0.5, 0, 1);
    return assign("bernoulli_", this, rand(this.shape).lt(chance));
  }

  /** Draws every element uniformly from `from` (0) up to `to` (1). */
  uniform_(this: Tensor, options: { readonly from?: number; readonly to?: number } = {}): Tensor {
    const { from = 0, to = 1 } = checkOptions("uniform_", options, ["from", "to"]);
    checkNumber("uniform_", "to", to, checkNumber("uniform_", "from", from));
    commonFloat("uniform_", [this]);
    const offsets = randLike(this).mul_(to - from);
    return assign("uniform_", this, offsets.add_(from));
  }

  /** Draws every element from a normal distribution of `mean` (0) and `std` (1). */
  normal_(this: Tensor, options: { readonly mean?: number; readonly std?: number } = {}): Tensor {
    const { mean = 0, std = 1 } = checkOptions("normal_", options, ["mean", "std"]);
    checkNumber("normal_", "mean", mean);
    checkNumber("normal_", "std", std, 0);
    commonFloat("normal_", [this]);
    return assign("normal_", this, randnLike(this).mul_(std).add_(mean));
  }
}

/** `value`, kept on the tape with a gradient of zero for `old`, as in PyTorch. */
function replacing(old: Tensor, value: Tensor): Tensor {
  return isRecording([old]) ? value.where(asTensor(true, "bool"), old) : value;
}
