// Flattening nested products and quotients, so that a rule matches them in any order.

import { isFloat } from "../../kernels/base/dtype";
import type { Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { scalarValue, uniformValue } from "./match";

/** `scale * above[0] * above[1] ... / (below[0] * below[1] ...)`, where the scale is a constant. */
export interface Factors {
  readonly scale: number;
  readonly above: readonly string[];
  readonly below: readonly string[];
}

/** The formulas that are recognised nest no deeper, and a limit keeps long chains linear. */
const MAX_DEPTH = 4;

function times(a: Factors, b: Factors): Factors {
  return {
    scale: a.scale * b.scale,
    above: [...a.above, ...b.above],
    below: [...a.below, ...b.below],
  };
}

const inverse = ({ scale, above, below }: Factors): Factors => ({
  scale: 1 / scale,
  above: below,
  below: above,
});

/** The factors of a value, or of the node that is being rewritten. Values in `whole` are not split. */
export function factorsOf(
  of: string | Node,
  context: Rewriter,
  whole: readonly string[] = [],
  depth = MAX_DEPTH,
): Factors {
  const [name, node] = typeof of === "string" ? [of, context.producer(of)] : [of.name, of];
  const itself = { scale: 1, above: [name], below: [] };
  if (whole.includes(name)) return itself;
  const scale = typeof of === "string" ? scalarValue(of, context) : undefined;
  if (scale !== undefined) return { scale, above: [], below: [] };
  if (!node || depth === 0 || !isFloat(node.outputs[0].dtype)) return itself;

  const operand = (i: number): Factors => factorsOf(node.inputs[i], context, whole, depth - 1);
  if (node.op === "mul") return times(operand(0), operand(1));
  if (node.op === "div") return times(operand(0), inverse(operand(1)));
  if (node.op === "neg") return times(operand(0), { scale: -1, above: [], below: [] });
  const exponent = node.op === "pow" ? uniformValue(node.inputs[1], context) : undefined;
  if (exponent !== 2 && exponent !== 3) return itself;
  return Array.from({ length: exponent }, () => operand(0)).reduce(times);
}

/** Whether a constant in a formula is `expected`, to the precision of its dtype. */
export function isClose(found: number, expected: number, dtype: string): boolean {
  return Math.abs(found / expected - 1) <= (dtype === "float64" ? 1e-14 : 4e-7);
}

/** Whether the value `name` is `factor * x ** power`. */
export function isMonomial(
  name: string,
  x: string,
  power: number,
  factor: number,
  context: Rewriter,
): boolean {
  const { scale, above, below } = factorsOf(name, context, [x]);
  const isPower = below.length === 0 && above.length === power && above.every((each) => each === x);
  return isPower && isClose(scale, factor, context.value(x).dtype);
}
