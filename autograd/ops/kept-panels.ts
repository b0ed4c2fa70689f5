// Eager inference keeps a weight's panels with its storage, and so packs it only once.

import { BAND_ROWS, isThin, WIDEST_PANEL } from "../../kernels/commands/sizes";
import { getBackend } from "../../kernels/registry";
import type { Tensor } from "../tensor";

/** A smaller weight stays in the cache, where packing it on each call costs next to nothing. */
const KEPT_FROM_ELEMENTS = 2 ** 16;

interface Kept {
  /** How the storage was read, since its reshapes share it. */
  readonly layout: string;
  panels?: Tensor;
}

/**
 * The panels of a weight that has met a few rows before, and has not changed since. A weight that a
 * backward pass has ever needed is training, or lies in a model that is, and gets no second copy.
 */
export function keptPanels(
  weight: Tensor,
  transposed: boolean,
  rows: number,
  pack: () => Tensor,
): Tensor | undefined {
  const { storage, shape, dtype } = weight;
  if (shape.length !== 2 || shape[0] * shape[1] < KEPT_FROM_ELEMENTS) return undefined;
  // Thin products are not made from panels, and many rows share the cost of packing.
  if (isThin(rows, shape[transposed ? 1 : 0]) || rows > BAND_ROWS) return undefined;
  // Such a narrow weight is one panel as it lies.
  if (transposed && shape[1] <= WIDEST_PANEL) return undefined;
  if (dtype !== "float32" || !storage.isSettled || getBackend() !== "native") return undefined;
  const [kept, layout] = [storage.derived as Kept | null, `${shape[0]} ${transposed}`];
  if (kept?.layout === layout) return (kept.panels ??= pack());
  storage.derived ??= { layout };
  return undefined;
}
