// The commands for every kernel.

import { sizeOf } from "../../base/shape";
import { floatCommand, type Lowerings } from "./command";
import { elementwiseLowerings } from "./elementwise";
import { layoutLowerings } from "./layout";
import { productLowerings } from "./products";
import { reductionLowerings } from "./reductions";
import { sequenceLowerings } from "./sequences";

export const lowerings: Lowerings = {
  ...elementwiseLowerings,
  ...layoutLowerings,
  ...productLowerings,
  ...reductionLowerings,
  ...sequenceLowerings,
  collective: () => undefined,
  uniform: ([key], [y]) =>
    floatCommand("random", y, { normal: false, count: sizeOf(y.shape), key, y }),
  normal: ([key], [y]) =>
    floatCommand("random", y, { normal: true, count: sizeOf(y.shape), key, y }),
  sgd(
    [parameter, grad, settings, velocity],
    [nextParameter, nextVelocity],
    { nesterov, maximize },
  ) {
    // prettier-ignore
    return floatCommand("sgd", parameter, {
      count: sizeOf(parameter.shape), nesterov, maximize, settings, grad,
      parameter, nextParameter, velocity, nextVelocity,
    });
  },
  adam([parameter, grad, settings, step, mean, square, maxSquare], outputs, attrs) {
    const { decoupled, maximize } = attrs;
    const [nextParameter, nextMean, nextSquare, nextMaxSquare] = outputs;
    // prettier-ignore
    return floatCommand("adam", parameter, {
      count: sizeOf(parameter.shape), decoupled, maximize, settings, step, grad,
      parameter, nextParameter, mean, nextMean, square, nextSquare, maxSquare, nextMaxSquare,
    });
  },
};
