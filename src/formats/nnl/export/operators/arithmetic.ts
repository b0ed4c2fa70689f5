// Sums and products of whole tensors, and the scales and shifts that constants make.

import { broadcastShapes, full, tensor, type Tensor } from "../../../../../autograd";
import { sameShape } from "../../../../../kernels/base/shape";
import { affine, channelsOf, flattened, plain, Refusal, type PlainType } from "../network";
import { checkConstant, checkSignal, Signal, type NnlValue } from "../signal";
import type { Translations } from "../translation";

export type Term = NnlValue | number;

const asConstant = (term: Term): Tensor =>
  typeof term === "number" ? full([], term) : checkConstant(term);

/** The one number that `term` holds everywhere, if it is such a constant. */
export function numberOf(term: Term): number | undefined {
  if (term instanceof Signal) return undefined;
  const values = asConstant(term).data();
  return values.every((value) => value === values[0]) ? Number(values[0]) : undefined;
}

function broadcast(x: Signal, ...others: NnlValue[]): Signal {
  const shape = broadcastShapes("nnl.save", [x, ...others]);
  return sameShape(shape, x.shape) ? x : x.moved((map) => map.expand(shape));
}

/** The value of `constant` in each channel of the layer, if it has only one there. */
function inChannels({ layer, shape, positions }: Signal, constant: Tensor): Tensor | undefined {
  if (constant.numel() === 1) return constant.reshape([]);
  const given = constant.expand(shape).data() as Float32Array;
  const values = new Float32Array(channelsOf(layer));
  positions.forEach((position, i) => (values[position % values.length] = given[i]));
  const agrees = positions.every((at, i) => Object.is(values[at % values.length], given[i]));
  return agrees ? tensor(values) : undefined;
}

/** `x * scale + shift` */
export function scaled(x: Signal, scale: Term, shift: Term = 0): Signal {
  const constants = [scale, shift].map(asConstant);
  const spread = broadcast(x, ...constants);
  if (numberOf(scale) === 1 && numberOf(shift) === 0) return spread;
  const whole = spread.settled();
  const [a, b] = constants.map((constant) => inChannels(whole, constant));
  if (a && b) return whole.through((layer) => affine(layer, a, b));
  // In a vector, each element is a channel.
  return scaled(whole.through(flattened), scale, shift);
}

export function applied(type: PlainType, x: Signal): Signal {
  return x.through((layer) => plain(type, layer));
}

function joined(type: "Add" | "Mul", a: Signal, b: Signal): Signal {
  const operands = [a, b].map((x) => broadcast(x, a, b));
  const [best] = operands
    .filter(({ isWhole }) => isWhole)
    .sort((x, y) => y.layer.shape.length - x.layer.shape.length);
  const lead = best ?? operands[0].settled();
  const arranged = (like: Signal): Signal | undefined => {
    const [x, y] = operands.map((operand) => operand.arrangedLike(like));
    return x && y && new Signal(plain(type, x, y), like.map);
  };
  return arranged(lead) ?? (arranged(lead.through(flattened)) as Signal);
}

export function sum(a: Term, b: Term): Signal {
  if (!(a instanceof Signal)) return scaled(b as Signal, 1, a);
  return b instanceof Signal ? joined("Add", a, b) : scaled(a, 1, b);
}

export function product(a: Term, b: Term): Signal {
  if (!(a instanceof Signal)) return scaled(b as Signal, a);
  return b instanceof Signal ? joined("Mul", a, b) : scaled(a, b);
}

export const negated = (term: Term): Term =>
  term instanceof Signal ? scaled(term, -1) : asConstant(term).neg();

export const difference = (a: Term, b: Term): Signal => sum(a, negated(b));

function power(x: Signal, exponent: number): Signal {
  if (exponent === 1) return x;
  if (exponent % 2 === 1) return product(power(x, exponent - 1), x);
  const root = power(x, exponent / 2);
  return product(root, root);
}

export const arithmetic: Translations = {
  add: ([a, b]) => sum(a, b),
  sub: ([a, b]) => difference(a, b),
  mul: ([a, b]) => product(a, b),
  neg: ([x]) => product(x, -1),
  div([a, b]) {
    if (b instanceof Signal) throw new Refusal("NNL can divide only by a constant");
    return product(a, b.to("float64").reciprocal());
  },
  pow([x, given]) {
    const exponent = numberOf(given) ?? NaN;
    if (Number.isInteger(exponent) && exponent > 0) {
      return broadcast(power(checkSignal(x), exponent), given);
    }
    throw new Refusal("NNL has only powers with a positive whole exponent, as products");
  },
};
