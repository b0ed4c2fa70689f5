// Optimizer updates. Each element is read before it is written, so they may run in place.

import type { Kernels } from "../backend";
import { floatsOf } from "./arrays";

export const optimizerKernels = {
  sgd(inputs, outputs, { nesterov, maximize }) {
    const [parameter, grad, settings, velocity] = inputs.map(floatsOf);
    const [newParameter, newVelocity] = outputs.map(floatsOf);
    const lr = settings[0];
    const weightDecay = settings[1];
    const momentum = settings[2];
    const dampening = settings[3];
    const sign = maximize ? -1 : 1;
    for (let i = 0; i < parameter.length; i++) {
      let direction = sign * grad[i];
      if (weightDecay !== 0) direction += weightDecay * parameter[i];
      if (velocity !== undefined) {
        newVelocity[i] = momentum * velocity[i] + (1 - dampening) * direction;
        direction = nesterov ? direction + momentum * newVelocity[i] : newVelocity[i];
      }
      newParameter[i] = parameter[i] - lr * direction;
    }
  },

  adam(inputs, outputs, { decoupled, maximize }) {
    const [parameter, grad, settings, step, mean, square, maxSquare] = inputs.map(floatsOf);
    const [newParameter, newMean, newSquare, newMaxSquare] = outputs.map(floatsOf);
    const lr = settings[0];
    const weightDecay = settings[1];
    const beta1 = settings[2];
    const beta2 = settings[3];
    const eps = settings[4];
    const sign = maximize ? -1 : 1;
    const penalty = decoupled ? 0 : weightDecay;
    const shrink = decoupled ? 1 - lr * weightDecay : 1;
    const stepSize = lr / (1 - beta1 ** step[0]);
    const rootCorrection = 1 / Math.sqrt(1 - beta2 ** step[0]);
    for (let i = 0; i < parameter.length; i++) {
      let direction = sign * grad[i];
      if (penalty !== 0) direction += penalty * parameter[i];
      newMean[i] = mean[i] + (1 - beta1) * (direction - mean[i]);
      newSquare[i] = beta2 * square[i] + (1 - beta2) * direction * direction;
      let spread = newSquare[i];
      if (maxSquare !== undefined) newMaxSquare[i] = spread = Math.max(maxSquare[i], spread);
      const denominator = Math.sqrt(spread) * rootCorrection + eps;
      newParameter[i] = parameter[i] * shrink - (stepSize * newMean[i]) / denominator;
    }
  },
} satisfies Partial<Kernels>;
