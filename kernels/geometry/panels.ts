// The layout of a packed weight, which is the same for every instruction set.

import { roundUp } from "../commands/arithmetic";
import { WIDEST_PANEL } from "../commands/sizes";

const WIDEST_VECTOR = 16;

/** A weight `[out, in]` as `[panels, in, width]`. Output `j` is column `j % width` of its panel. */
export function panelShape(outFeatures: number, inFeatures: number): number[] {
  const width = Math.min(WIDEST_PANEL, roundUp(Math.max(outFeatures, 1), WIDEST_VECTOR));
  return [Math.ceil(outFeatures / width), inFeatures, width];
}

/** Whether a weight leaves no column of its panels empty, so that those of another can follow. */
export function fillsPanels(outFeatures: number): boolean {
  return outFeatures % WIDEST_PANEL === 0;
}
