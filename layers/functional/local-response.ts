// Local response normalisation, as ONNX and NNL define it.

import { apply, marked, ops, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";

export interface LocalResponse {
  /** The number of channels in a window. An even one reaches further up than down. */
  readonly size: number;
  readonly alpha: number;
  readonly beta: number;
  readonly bias: number;
}

/** `x / (bias + alpha * mean(x²)) ** beta`, over neighbouring channels of `[batch, channels, ...]`. */
export function localResponseNorm(x: Tensor, settings: LocalResponse): Tensor {
  const { size, alpha, beta, bias } = settings;
  return marked("localResponseNorm", [x], settings, () => {
    const squares = x.square().reshape([x.size(0), 1, x.size(1), sizeOf(x.shape, 2)]);
    const [before, after] = [Math.floor, Math.ceil].map((round) =>
      Math.min(round((size - 1) / 2), x.size(1)),
    );
    const taps = before + 1 + after;
    const means = apply(ops.avgPool, [squares], {
      kernelSize: [taps, 1],
      stride: [1, 1],
      dilation: [1, 1],
      padBefore: [before, 0],
      padAfter: [after, 0],
      ceilMode: false,
      countIncludePad: true,
    });
    const scaled = means.reshape(x.shape).mul(alpha * (taps / size));
    return x.mul(scaled.add(bias).pow(-beta));
  });
}
