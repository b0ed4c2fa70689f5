// atan2 as PyTorch's exporters write it out. Their nodes give NaN at the origin, and -π on the
// negative x axis. The phase of a spectrum meets both, so this gives what PyTorch does instead.

import { areAlike } from "./formulas";
import { op, type Fusion } from "./patterns";

const slope = op("Atan", op("Div", "y", "x"));
const turned = op(
  "Where",
  op("Greater", "y", 0),
  op("Add", slope, Math.PI),
  op("Sub", slope, Math.PI),
);

export const angleFusion: Fusion = {
  type: "Where",
  pattern: op("Where", op("Less", "x", 0), turned, slope),
  isNeeded: () => true,
  run: ({ tensors: { y, x } }) => (areAlike(y, x) ? y.atan2(x) : undefined),
};
