// Fourier transforms, windows and mel filters.

import {
  arange,
  badArgument,
  badShape,
  cat,
  checkDim,
  checkInteger,
  stack,
  type Tensor,
} from "../../../../autograd";
import type { DType } from "../../../../kernels/base/dtype";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { toDataType } from "./conversion";
import { unary, unlessTyped } from "./elementwise";
import { padAxes } from "./slicing";

/** Up to this length, one matrix product is faster than splitting the transform. */
const DIRECT_LENGTH = 64;

/** A length without small factors takes a square matrix, which has to fit in memory. */
const MAX_DIRECT_LENGTH = 2 ** 13;

type Complex = readonly [real: Tensor, imaginary: Tensor];

const float64 = { dtype: "float64" } as const;

/** `exp(sign * 2πi * row * column / length)`, of shape `[rows, columns]`. */
function roots(rows: number, columns: number, length: number, sign: number, dtype: DType): Complex {
  const turns = arange(rows, float64).outer(arange(columns, float64)).fmod(length).div(length);
  const angles = turns.mul(sign * 2 * Math.PI);
  // Multiples of a right angle get exact zeros, as they do in an FFT.
  const exact = (x: Tensor): Tensor => x.maskedFill(x.abs().lt(1e-15), 0).to(dtype);
  return [exact(angles.cos()), exact(angles.sin())];
}

function times([a, b]: Complex, [c, d]: Complex, method: "mul" | "matmul"): Complex {
  return [a[method](c).sub(b[method](d)), a[method](d).add(b[method](c))];
}

const both = ([real, imaginary]: Complex, map: (part: Tensor) => Tensor): Complex => [
  map(real),
  map(imaginary),
];

/** The transform along the last axis. Cooley and Tukey's splitting makes it of short products. */
function fourier(x: Complex, sign: number): Complex {
  const [length, { dtype }] = [x[0].size(-1), x[0]];
  let rows = length <= DIRECT_LENGTH ? 1 : Math.floor(Math.sqrt(length));
  while (length % rows !== 0) rows--;
  if (rows === 1) {
    if (length <= MAX_DIRECT_LENGTH)
      return times(x, roots(length, length, length, sign, dtype), "matmul");
    throw badArgument("it", `a length with no prime factor above ${MAX_DIRECT_LENGTH}`, length);
  }
  const columns = length / rows;
  const turned = (part: Tensor): Tensor => part.transpose(-1, -2);
  const grid = both(x, (part) => turned(part.unflatten(-1, [rows, columns])));
  const twisted = times(fourier(grid, sign), roots(columns, rows, length, sign, dtype), "mul");
  return both(fourier(both(twisted, turned), sign), (part) => turned(part).flatten(-2));
}

/** `[..., 1]` or `[..., 2]` as its real and imaginary parts, with `axis` last. */
function readComplex(x: Tensor, axis: number): Complex {
  if (x.ndim < 2 || axis === x.ndim - 1 || ![1, 2].includes(x.size(-1))) {
    throw badShape("it", "signals with a last axis of 1 or 2, and another to transform", x);
  }
  const sides = x.shape.map((size, dim) => [0, dim === x.ndim - 1 ? 2 - size : 0]);
  const [real, imaginary] = padAxes(x, sides).movedim(axis, -2).unbind(-1);
  return [real, imaginary];
}

/** Cuts the last axis to `length`, or pads it with zeros. */
function resized(x: Tensor, length: number): Tensor {
  const sides = x.shape.map((size, dim) => [0, dim === x.ndim - 1 ? length - size : 0]);
  return padAxes(x, sides);
}

const halfOf = (length: number): number => Math.floor(length / 2) + 1;

/** The whole spectrum of a real signal of `length`, from its first half. */
function mirrored(half: Complex, length: number): Complex {
  const [real, imaginary] = both(half, (part) => resized(part, halfOf(length)));
  const tail = (part: Tensor): Tensor => part.slice(-1, 1, Math.ceil(length / 2)).flip(-1);
  return [cat([real, tail(real)], -1), cat([imaginary, tail(imaginary).neg()], -1)];
}

function dft(x: Tensor, node: NodeCall): Tensor {
  const given = node.version < 20 ? node.int("axis", 1) : node.number(2, -2);
  const axis = checkDim("axis", given, x.ndim);
  const [inverse, onesided] = [node.flag("inverse"), node.flag("onesided")];
  const [signal, toReal] = [readComplex(x, axis), inverse && onesided];
  const usual = toReal ? 2 * (x.shape[axis] - 1) : x.shape[axis];
  const length = checkInteger("it", "dft_length", node.number(1, usual), 1);
  const whole = toReal ? mirrored(signal, length) : both(signal, (part) => resized(part, length));
  const parts = fourier(whole, inverse ? 1 : -1);
  const y = stack(toReal ? [parts[0]] : parts, -1).movedim(-2, axis);
  if (inverse) return y.div(length);
  return onesided ? y.slice(axis, 0, halfOf(length)) : y;
}

function stft(x: Tensor, node: NodeCall): Tensor {
  const window = node.optional(2);
  const signal = readComplex(x.ndim === 2 ? x.unsqueeze(2) : x, 1);
  const length = checkInteger(
    "it",
    "frame_length",
    node.number(3, window?.numel() ?? x.size(1)),
    1,
  );
  const frames = both(signal, (part) => {
    const cut = part.unfold(-1, length, node.number(1));
    return window ? cut.mul(window.reshape([length])) : cut;
  });
  const y = stack(fourier(frames, -1), -1);
  return node.flag("onesided", true) ? y.slice(2, 0, halfOf(length)) : y;
}

function table(make: (node: NodeCall) => Tensor): Operator {
  return {
    since: 17,
    unsupported: unlessTyped("output_datatype"),
    run: (node) => toDataType(make(node), node.dataType("output_datatype", "float32")),
  };
}

/** A window that is a sum of cosines, of which term `k` has `k` periods. */
function cosineWindow(weightsOf: (node: NodeCall) => number[]): Operator {
  return table((node) => {
    const size = checkInteger("it", "the size", node.number(0), 0);
    const period = node.flag("periodic", true) ? size : size - 1;
    const angles = arange(size, float64).mul((2 * Math.PI) / period);
    const terms = weightsOf(node).map((weight, k) => angles.mul(k).cos().mul(weight));
    return terms.reduce((sum, term) => sum.add(term));
  });
}

/** Triangles between bins that are evenly spaced in mels, of shape `[frequencies, mels]`. */
function melWeights(node: NodeCall): Tensor {
  const [mels, length, rate, ...limits] = [0, 1, 2, 3, 4].map((index) => node.number(index));
  const [low, high] = limits.map((hertz) => Math.log1p(hertz / 700));
  const points = checkInteger("it", "num_mel_bins", mels, 0) + 2;
  const steps = arange(points, float64).mul((high - low) / points);
  const hertz = steps.add(low).expm1().mul(700);
  const edges = hertz.mul(length + 1).div(rate, { roundingMode: "floor" });
  const [left, peak, right] = [0, 1, 2].map((start) => edges.narrow(0, start, mels));
  const bins = arange(halfOf(length), float64).unsqueeze(1);
  const rising = bins.sub(left).div(peak.sub(left));
  const falling = right.sub(bins).div(right.sub(peak));
  return rising.where(bins.lt(peak), falling).clamp({ min: 0 }).maskedFill(bins.eq(peak), 1);
}

export const signalOperators: OperatorTable = {
  BlackmanWindow: cosineWindow(() => [0.42, -0.5, 0.08]),
  DFT: unary(17, dft),
  HammingWindow: cosineWindow((node) =>
    node.version < 29
      ? [25 / 46, -21 / 46]
      : [node.float("alpha", 0.54), -node.float("beta", 0.46)],
  ),
  HannWindow: cosineWindow(() => [0.5, -0.5]),
  MelWeightMatrix: table(melWeights),
  STFT: unary(17, stft),
};
