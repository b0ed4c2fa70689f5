// Functions that ONNX Runtime has only in `float32`, as formulas that keep the digits of `float64`.

import { tensor, where, type Tensor } from "../../../../../autograd";
import { erf } from "../../../../../kernels/reference/special";

/** The table of `erf` has this many entries for each unit, up to where it has become 1. */
const ERF_DENSITY = 32;
const ERF_END = 6;

const erfTable = Float64Array.from({ length: ERF_END * ERF_DENSITY + 1 }, (_, i) =>
  erf(i / ERF_DENSITY),
);

/** An odd function, from its values at `|x|`. */
const odd =
  (ofSize: (size: Tensor) => Tensor) =>
  (x: Tensor): Tensor =>
    ofSize(x.abs()).mul(x.sign());

/** One step of Newton's method doubles the digits of the angle in `float32`. */
function atan(x: Tensor): Tensor {
  const slope = x.clamp(-1e300, 1e300);
  const angle = x.to("float32").atan().to("float64");
  const [sin, cos] = [angle.sin(), angle.cos()];
  return angle.add(slope.mul(cos).sub(sin).div(slope.mul(sin).add(cos)));
}

/** Half of `exp(x)`, also where only that is finite. */
function halfExp(x: Tensor): Tensor {
  const root = x.mul(0.5).exp();
  return root.mul(0.5).mul(root);
}

const cosh = (x: Tensor): Tensor => halfExp(x).add(halfExp(x.neg()));

/** `near`, or for a large `x`, whose square may overflow, the logarithm that it then equals. */
const orLogarithm = (x: Tensor, near: Tensor): Tensor =>
  where(x.gt(1e9), x.log().add(Math.LN2), near);

export function logSoftmax(x: Tensor, dim: number): Tensor {
  const shifted = x.sub(x.amax(dim, { keepDim: true }));
  return shifted.sub(shifted.exp().sum(dim, { keepDim: true }).log());
}

export const doubles: Readonly<Record<string, ((x: Tensor) => Tensor) | undefined>> = {
  // The nearest entry of the table, and Gauss's rule of three points for the rest of the integral.
  erf: odd((size) => {
    const x = size.clamp({ max: ERF_END });
    const entry = x.mul(ERF_DENSITY).round().maskedFill(x.isnan(), 0);
    const known = tensor(erfTable).indexSelect(0, entry.to("int64").flatten()).reshape(x.shape);
    const half = x.sub(entry.div(ERF_DENSITY)).mul(0.5);
    const density = (at: number): Tensor =>
      x
        .sub(half.mul(1 + at))
        .square()
        .neg()
        .exp();
    const sides = density(Math.sqrt(0.6)).add(density(-Math.sqrt(0.6)));
    const sum = sides.mul(5 / 8).add(density(0));
    return known.add(sum.mul(half).mul(16 / 9 / Math.sqrt(Math.PI)));
  }),
  tan: (x) => x.sin().div(x.cos()),
  atan,
  asin: (x) => atan(x.div(x.neg().add(1).mul(x.add(1)).sqrt())),
  acos: (x) => atan(x.neg().add(1).div(x.add(1)).sqrt()).mul(2),
  sinh: (x) => x.tanh().mul(cosh(x)),
  cosh,
  asinh: odd((x) => orLogarithm(x, x.add(x.square().div(x.square().add(1).sqrt().add(1))).log1p())),
  acosh: (x) =>
    orLogarithm(
      x,
      x
        .sub(1)
        .add(x.sub(1).sqrt().mul(x.add(1).sqrt()))
        .log1p(),
    ),
  atanh: odd((x) => x.mul(2).div(x.neg().add(1)).log1p().mul(0.5)),
};
