// Checks first and second derivatives against finite differences.

import { grad, gradcheck, randnLike, tensor, type Tensor } from "gradsmith";

type Fn = (...inputs: Tensor[]) => Tensor[];

/** Above this many elements of inputs, a whole Jacobian is too slow. */
const WHOLE_JACOBIAN_LIMIT = 16;

/** The whole Jacobian or, if that is large, its product with a random vector on either side. */
function checkJacobian(fn: Fn, inputs: Tensor[]): void {
  if (inputs.reduce((count, x) => count + x.numel(), 0) <= WHOLE_JACOBIAN_LIMIT) {
    gradcheck(fn, inputs);
    return;
  }
  const directions = inputs.map((x) => randnLike(x));
  const weights = fn(...inputs).map((y) => randnLike(y));
  const along: Fn = (...distances) =>
    fn(...inputs.map((x, i) => x.add(directions[i].mul(distances[i])))).map((y, i) =>
      y.mul(weights[i]).sum(),
    );
  const origin = inputs.map(() => tensor(0, { dtype: "float64", requiresGrad: true }));
  gradcheck(along, origin, { rtol: 1e-5 });
}

/** Checks `fn` at float64 `inputs` and, for an `order` of 2, also its gradient. */
export function checkDerivatives(fn: Fn, inputs: Tensor[], order: number): void {
  checkJacobian(fn, inputs);
  if (order < 2) return;
  const seeds = fn(...inputs).map((y) => randnLike(y, { requiresGrad: true }));
  const gradient: Fn = (...all) => {
    const [at, gradOutputs] = [all.slice(0, inputs.length), all.slice(inputs.length)];
    return grad(fn(...at), at, { gradOutputs, createGraph: true, allowUnused: true });
  };
  checkJacobian(gradient, [...inputs, ...seeds]);
}
