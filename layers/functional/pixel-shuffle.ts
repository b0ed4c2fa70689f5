// Trading channels for resolution.

import { badShape, checkInteger, checkTensor, marked, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";

/** From `[..., channels * factor², height, width]` to `[..., channels, height * factor, width * factor]`. */
export function pixelShuffle(x: Tensor, factor: number): Tensor {
  const { shape, ndim } = checkTensor("pixelShuffle", "its input", x);
  const area = checkInteger("pixelShuffle", "the factor", factor, 1) ** 2;
  const [channels, height, width] = shape.slice(-3);
  if (ndim < 3 || channels % area !== 0) {
    throw badShape(
      "pixelShuffle",
      `[..., channels, height, width] with a multiple of ${area} channels`,
      x,
    );
  }
  const outer = [...shape.slice(0, -3), channels / area];
  return marked("pixelShuffle", [x], { factor }, () =>
    x
      .reshape([sizeOf(outer), factor, factor, height, width])
      .permute([0, 3, 1, 4, 2])
      .reshape([...outer, height * factor, width * factor]),
  );
}

/** The reverse of {@link pixelShuffle}. */
export function pixelUnshuffle(x: Tensor, factor: number): Tensor {
  const { shape, ndim } = checkTensor("pixelUnshuffle", "its input", x);
  const area = checkInteger("pixelUnshuffle", "the factor", factor, 1) ** 2;
  const [height, width] = shape.slice(-2).map((size) => size / factor);
  if (ndim < 3 || ![height, width].every(Number.isInteger)) {
    throw badShape(
      "pixelUnshuffle",
      `[..., channels, height, width] with sides that ${factor} divides`,
      x,
    );
  }
  return x
    .reshape([sizeOf(shape.slice(0, -2)), height, factor, width, factor])
    .permute([0, 2, 4, 1, 3])
    .reshape([...shape.slice(0, -3), shape[ndim - 3] * area, height, width]);
}
