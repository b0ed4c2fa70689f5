// Running totals, sorting and delay lines as commands.

import { splitAt } from "../../base/shape";
import type { DimAttrs } from "../../signatures";
import { dtypeCodes, flag, floatCommand, type Lowering, type Lowerings } from "./command";

function lowerScan(product: boolean): Lowering<DimAttrs> {
  return ([x], _outputs, { dim }) =>
    floatCommand("scan", x, [flag(product), ...splitAt(x.shape, dim)]);
}

export const lineLowerings = {
  cumsum: lowerScan(false),
  cumprod: lowerScan(true),
  delay: ([x, ring], _outputs, { dim, lags, length }) =>
    floatCommand("delay", x, [
      ...splitAt(x.shape, dim),
      ring.shape[dim],
      length,
      lags.length,
      ...lags,
    ]),
  argsort: ([{ shape, dtype }], [index], { dim, descending }) => ({
    type: "argsort",
    dtype,
    numbers: [flag(descending), dtypeCodes[dtype], ...splitAt(shape, dim), index.shape[dim]],
  }),
} satisfies Partial<Lowerings>;
