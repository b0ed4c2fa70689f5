// QONNX's quantizers, which give floats on a grid of any number of bits.

import { onesLike, straightThrough, where, type Tensor } from "../../../../autograd";
import { ArgumentError } from "../../../../kernels/base/errors";
import type { NodeCall, Operator, OperatorTable } from "../operator";

/** The way of a rounding that treats both signs alike. */
const bySize =
  (round: (size: Tensor) => Tensor) =>
  (x: Tensor): Tensor =>
    round(x.abs()).mul(x.sign());

const roundings: Readonly<Record<string, ((x: Tensor) => Tensor) | undefined>> = {
  ROUND: (x) => x.round(),
  HALF_EVEN: (x) => x.round(),
  CEIL: (x) => x.ceil(),
  FLOOR: (x) => x.floor(),
  DOWN: (x) => x.trunc(),
  UP: bySize((size) => size.ceil()),
  HALF_UP: bySize((size) => size.add(0.5).floor()),
  HALF_DOWN: bySize((size) => size.sub(0.5).ceil()),
};

const bipolar = (x: Tensor): Tensor =>
  straightThrough(x.clamp({ min: -1, max: 1 }), (fixed) => where(fixed.ge(0), onesLike(fixed), -1));

function quant(node: NodeCall): Tensor {
  const [x, scale, zero, bits] = [0, 1, 2, 3].map((i) => node.input(i));
  const [isSigned, narrow] = [node.flag("signed", true), node.int("narrow", 0)];
  const mode = node.string("rounding_mode", "ROUND").toUpperCase();
  const round = Object.hasOwn(roundings, mode) ? roundings[mode] : undefined;
  if (!round)
    throw new ArgumentError(
      `expected a rounding_mode of ${Object.keys(roundings).join(", ")}, got ${mode}.`,
    );
  const steps = x.div(scale).add(zero);
  const width = bits.detach().to(x.dtype);
  const count = onesLike(width).mul(2).pow(width).round();
  const [min, max] = isSigned
    ? [count.div(-2).add(narrow), count.div(2).sub(1)]
    : [count.mul(0), count.sub(1 + narrow)];
  const levels = straightThrough(steps.maximum(min).minimum(max), round);
  // One signed bit means -1 or 1.
  return (isSigned ? where(width.eq(1), bipolar(steps), levels) : levels).sub(zero).mul(scale);
}

const note = "Rounding has a straight-through gradient.";
const integer: Operator = { since: 1, note, run: quant };

export const qonnxOperators: OperatorTable = {
  BipolarQuant: { since: 1, note, run: (node) => bipolar(node.input(0)).mul(node.input(1)) },
  IntQuant: integer,
  Quant: integer,
};
