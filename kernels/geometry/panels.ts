// The layout of a packed weight, which is the same for every instruction set.

/** The widest register tile, and the widest vector. */
const [MAX_WIDTH, UNIT] = [64, 16];

/** A weight `[out, in]` as `[panels, in, width]`. Output `j` is column `j % width` of its panel. */
export function panelShape(outFeatures: number, inFeatures: number): number[] {
  const width = Math.min(MAX_WIDTH, Math.ceil(Math.max(outFeatures, 1) / UNIT) * UNIT);
  return [Math.ceil(outFeatures / width), inFeatures, width];
}
