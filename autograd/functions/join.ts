// Joining tensors.

import { sameShape } from "../../kernels/base/shape";
import {
  badShape,
  checkChoice,
  checkDim,
  checkOptions,
  checkTensors,
  commonDType,
  readDim,
  type DimOption,
} from "../arguments/checks";
import { apply } from "../dispatch";
import * as ops from "../ops";
import { promoteTypes } from "../arguments/promote";
import type { Tensor } from "../tensor";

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

/**
 * For vectors of sizes `[a]`, `[b]`, ..., a grid of shape `[a, b, ...]` for each, along whose own
 * dimension it runs. An `indexing` of `"xy"` swaps the first two dimensions.
 */
export function meshgrid(
  vectors: readonly Tensor[],
  options: { readonly indexing?: "ij" | "xy" } = {},
): Tensor[] {
  commonDType("meshgrid", checkTensors("meshgrid", vectors));
  const misfit = vectors.find(({ ndim }) => ndim > 1);
  if (misfit) throw badShape("meshgrid", "vectors", misfit);
  const { indexing = "ij" } = checkOptions("meshgrid", options, ["indexing"]);
  const swaps = checkChoice("meshgrid", "indexing", indexing, ["ij", "xy"]) === "xy";
  const dims = vectors.map((_, i) => (swaps && i < 2 && vectors.length > 1 ? 1 - i : i));
  const shape = dims.map((dim) => vectors[dim].numel());
  return vectors.map((vector, i) =>
    vector.reshape(shape.map((size, dim) => (dim === dims[i] ? size : 1))).expand(shape),
  );
}
