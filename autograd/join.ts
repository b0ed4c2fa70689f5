// Joining tensors.

import { sameShape } from "../kernels/shape";
import { badShape, checkDim, checkTensors, readDim, type DimOption } from "./checks";
import { apply } from "./dispatch";
import * as ops from "./ops";
import { promoteTypes } from "./promote";
import type { Tensor } from "./tensor";

/** Joins tensors along an existing `dim` (0). Their other sizes must match; dtypes promote. */
export function cat(tensors: readonly Tensor[], dim?: DimOption): Tensor {
  const dtype = checkTensors("cat", tensors)
    .map((part) => part.dtype)
    .reduce(promoteTypes);
  // As in PyTorch, a tensor of shape [0] joins with anything, so a loop can start from one.
  const filled = tensors.filter(({ shape }) => !sameShape(shape, [0]));
  const parts = (filled.length > 0 ? filled : tensors).map((part) => part.to(dtype));
  if (parts[0].ndim === 0) throw badShape("cat", "at least one dimension (or use stack)", parts[0]);
  return apply(ops.cat, parts, { dim: checkDim("cat", readDim("cat", dim) ?? 0, parts[0].ndim) });
}

/** Joins `n` tensors of one shape along a new `dim` (0), of size `n`. */
export function stack(tensors: readonly Tensor[], dim?: DimOption): Tensor {
  const [first] = checkTensors("stack", tensors);
  const misfit = tensors.find(({ shape }) => !sameShape(shape, first.shape));
  if (misfit) throw badShape("stack", "one shape", first, misfit);
  const axis = checkDim("stack", readDim("stack", dim) ?? 0, first.ndim + 1);
  return cat(
    tensors.map((part) => part.unsqueeze(axis)),
    axis,
  );
}
