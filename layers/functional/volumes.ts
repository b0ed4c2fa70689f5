// Windows over `[batch, channels, depth, height, width]`, composed from those over images.

import {
  apply,
  badShape,
  commonFloat,
  ops,
  stack,
  tensor,
  zeros,
  type Tensor,
} from "../../autograd";
import type { Shape } from "../../kernels/base/shape";
import type { ConvAttrs, Window } from "../../kernels/signatures";
import { pad } from "./pad";

/** Picks, from a setting for each of the three dimensions, those for an image. */
type Choice = (sizes: readonly number[], neutral: number) => number[];

const plane: Choice = (sizes) => sizes.slice(1);
const depth: Choice = (sizes, neutral) => [sizes[0], neutral];

export function chooseWindow<Attrs extends Window>(attrs: Attrs, choose: Choice): Attrs {
  return {
    ...attrs,
    stride: choose(attrs.stride, 1),
    dilation: choose(attrs.dilation, 1),
    padBefore: choose(attrs.padBefore, 0),
    padAfter: choose(attrs.padAfter, 0),
  };
}

/** Refuses a volume that is too small here, where the error can still show its own shape. */
export function checkCovers(owner: string, x: Tensor, taps: Shape, window: Window): void {
  const extents = taps.map((count, dim) => (count - 1) * window.dilation[dim] + 1);
  const covers = (extent: number, dim: number): boolean =>
    x.shape[dim + 2] + window.padBefore[dim] + window.padAfter[dim] >= extent;
  if (extents.every(covers)) return;
  throw badShape(owner, `an input that, with padding, covers its ${extents.join("x")} window`, x);
}

/** The taps along the depth become channels, and its positions samples. ONNX may have more depths. */
function convolveVolume(x: Tensor, parameters: readonly Tensor[], attrs: ConvAttrs): Tensor {
  commonFloat("conv3d", [x, ...parameters]);
  const [weight, ...bias] = parameters;
  const [, groupChannels, ...taps] = weight.shape;
  const channels = groupChannels * attrs.groups;
  if (x.shape[1] !== channels) throw badShape("conv3d", `${channels} input channels`, x);
  checkCovers("conv3d", x, taps, attrs);
  const [[stride], [dilation]] = [attrs.stride, attrs.dilation];
  const sides = [attrs.padBefore[0], attrs.padAfter[0]];
  const padded = (
    sides.some(Boolean) ? pad(x, [...taps.slice(1).flatMap(() => [0, 0]), ...sides]) : x
  ).transpose(1, 2);
  const starts = padded.shape[1] - (taps[0] - 1) * dilation;
  const shifted = Array.from({ length: taps[0] }, (_, tap) =>
    padded.slice(1, tap * dilation, tap * dilation + starts, stride),
  );
  const images = stack(shifted, 3).flatten(2, 3);
  const y = convolveAny(
    images.flatten(0, 1),
    [weight.flatten(1, 2), ...bias],
    chooseWindow(attrs, plane),
  );
  return y.unflatten(0, images.shape.slice(0, 2)).transpose(1, 2).contiguous();
}

/** The transposed convolution of `shape`. Each plane gives a share to a plane for each tap. */
function spreadVolume(x: Tensor, weight: Tensor, attrs: ConvAttrs, shape: Shape): Tensor {
  const [batch, channels, planes, ...size] = shape;
  const [given, taps] = [x.shape[2], weight.shape[2]];
  const [images, window] = [x.transpose(1, 2).flatten(0, 1), chooseWindow(attrs, plane)];
  const shares = spreadAny(images, weight.flatten(1, 2), window, [
    batch * given,
    channels * taps,
    ...size,
  ])
    .reshape([batch, given, channels, taps, ...size])
    .transpose(1, 2)
    .flatten(2, 3);
  const positions = Int32Array.from(
    { length: given * taps },
    (_, i) => Math.floor(i / taps) * attrs.stride[0] + (i % taps) * attrs.dilation[0],
  );
  const [cut] = attrs.padBefore;
  return zeros(shape.with(2, planes + 2 * cut), { dtype: x.dtype })
    .indexAdd(2, tensor(positions), shares)
    .narrow(2, cut, planes)
    .contiguous();
}

/** A convolution over any number of dimensions. `parameters` are the weight and any bias. */
export function convolveAny(x: Tensor, parameters: readonly Tensor[], attrs: ConvAttrs): Tensor {
  return x.ndim > 4
    ? convolveVolume(x, parameters, attrs)
    : apply(ops.conv, [x, ...parameters], attrs);
}

/** The transposed convolution of `shape`, over any number of dimensions. */
export function spreadAny(x: Tensor, weight: Tensor, attrs: ConvAttrs, shape: Shape): Tensor {
  return x.ndim > 4
    ? spreadVolume(x, weight, attrs, shape)
    : apply(ops.convGradInput, [x, weight], { ...attrs, shape });
}

/** Pools each plane, and then along the depth, so that of equal elements the first one wins. */
export function poolVolume(
  x: Tensor,
  pool: (images: Tensor, choose: Choice, isLast: boolean) => Tensor,
): Tensor {
  const planes = pool(x.flatten(1, 2), plane, false);
  const columns = planes.flatten(2).unflatten(1, x.shape.slice(1, 3));
  return pool(columns, depth, true).unflatten(3, planes.shape.slice(2));
}
