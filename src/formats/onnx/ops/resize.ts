// Resize and Upsample, as a resampling of one axis after another.

import { badArgument, badShape, checkDims, tensor, type Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import {
  cubicWeight,
  linearWeight,
  resample,
  type Taps,
} from "../../../../layers/functional/resample";
import type { NodeCall, OperatorTable } from "../operator";

/** The taps of each position are listed before the result is allocated, and could take for ever. */
const MAX_TAPS = 2 ** 24;

interface Axis {
  readonly dim: number;
  readonly from: number;
  readonly to: number;
  readonly scale: number;
  /** The region of interest, as shares of the input. */
  readonly start: number;
  readonly end: number;
}

// In float32, as in ONNX Runtime: the rounding decides which neighbour is the nearest.
const { fround } = Math;
const halfPixel = (i: number, { scale }: Axis): number => fround(fround((i + 0.5) / scale) - 0.5);

/** Where in the input each output position lies. */
const sources = {
  half_pixel: halfPixel,
  half_pixel_symmetric: (i, { from, to, scale }) =>
    fround((from / 2) * (1 - to / (from * scale)) + (i + 0.5) / scale - 0.5),
  pytorch_half_pixel: (i, axis) => (axis.to > 1 ? halfPixel(i, axis) : 0),
  align_corners: (i, { from, to }) => (to > 1 ? fround((i * (from - 1)) / (to - 1)) : 0),
  asymmetric: (i, { scale }) => fround(i / scale),
  tf_half_pixel_for_nn: (i, { scale }) => fround((i + 0.5) / scale),
  tf_crop_and_resize: (i, { from, to, start, end }) =>
    fround((start + (end - start) * (to > 1 ? i / (to - 1) : 0.5)) * (from - 1)),
} satisfies Record<string, (i: number, axis: Axis) => number>;

/** A position this close to the middle between two elements is meant to lie there. */
const TIE = 1e-6;

const roundings = {
  round_prefer_floor: (at: number) => Math.ceil(at - 0.5 - TIE),
  round_prefer_ceil: (at: number) => Math.floor(at + 0.5 + TIE),
  floor: Math.floor,
  ceil: Math.ceil,
};

const keysOf = <Table extends object>(table: Table): (keyof Table & string)[] =>
  Object.keys(table) as (keyof Table & string)[];

function tapsAt(node: NodeCall, { from, to, scale }: Axis): (at: number) => Taps {
  const mode = node.choice("mode", ["nearest", "linear", "cubic", "bilinear"]);
  const width = node.flag("antialias") && scale < 1 ? 1 / scale : 1;
  const reach = mode === "cubic" ? 2 * width : width;
  if (to * 2 * reach > MAX_TAPS) throw badArgument("it", "an axis that can be resampled", to);
  if (mode === "nearest") {
    const legacy = scale < 1 ? "ceil" : "floor";
    const rule = node.version < 11 ? legacy : node.choice("nearest_mode", keysOf(roundings));
    const round = roundings[rule];
    return (at) => ({ positions: [round(at)] });
  }
  const [slope, inside] = [node.float("cubic_coeff_a", -0.75), node.flag("exclude_outside")];
  // A waveform has many positions, so this takes plain loops.
  const count = Math.ceil(2 * reach);
  return (at) => {
    const [positions, weights] = [new Array<number>(count), new Array<number>(count)];
    let total = 0;
    for (let tap = 0, position = Math.floor(at - reach) + 1; tap < count; tap++, position++) {
      const distance = (position - at) / width;
      const weight = mode === "cubic" ? cubicWeight(distance, slope) : linearWeight(distance);
      positions[tap] = position;
      total += weights[tap] = inside && (position < 0 || position >= from) ? 0 : weight;
    }
    for (let tap = 0; tap < count; tap++) weights[tap] /= total || 1;
    return { positions, weights };
  };
}

function readScales(node: NodeCall): readonly number[] {
  if (node.version < 7) return [1, 1, node.float("height_scale"), node.float("width_scale")];
  if (node.version < 9) return node.floats("scales");
  return node.version < 11 ? node.numbers(1) : node.numbers(2, []);
}

function readAxes(node: NodeCall, x: Tensor, crops: boolean): Axis[] {
  const dims = checkDims("axes", node.ints("axes", [...x.shape.keys()]), x.ndim);
  const [sizes, roi] = [node.numbers(3, []), crops ? node.numbers(1) : []];
  const scales = sizes.length > 0 ? sizes.map((to, i) => to / x.shape[dims[i]]) : readScales(node);
  if (scales.length !== dims.length) {
    throw badArgument("it", `scales or sizes for ${dims.length} axes`, scales);
  }
  const policy = node.choice("keep_aspect_ratio_policy", ["stretch", "not_larger", "not_smaller"]);
  const common = policy === "not_larger" ? Math.min(...scales) : Math.max(...scales);
  const keepsRatio = sizes.length > 0 && policy !== "stretch";
  return dims.map((dim, i) => {
    const from = x.shape[dim];
    const scale = from === 0 && sizes[i] === 0 ? 1 : fround(keepsRatio ? common : scales[i]);
    if (!(scale >= 0 && scale < Infinity)) throw badShape(`a scale of ${scale}`, "to fit", x);
    const to = keepsRatio
      ? Math.round(from * common)
      : (sizes[i] ?? Math.floor(fround(from * scale)));
    return { dim, from, to, scale, start: roi[i] ?? 0, end: roi[i + dims.length] ?? 1 };
  });
}

function resize(node: NodeCall): Tensor {
  const x = node.input(0);
  const transform =
    node.version < 11
      ? "asymmetric"
      : node.choice("coordinate_transformation_mode", keysOf(sources));
  const crops = transform === "tf_crop_and_resize";
  // What shrinks most goes first. Of equals, the last dimension does: it is the slowest to gather.
  const axes = readAxes(node, x, crops)
    .filter(({ scale, start, end }) => scale !== 1 || start !== 0 || end !== 1)
    .sort((a, b) => a.scale - b.scale || b.dim - a.dim);
  const blends = node.string("mode", "nearest") !== "nearest";
  let y = blends && !isFloat(x.dtype) ? x.to("float64") : x;
  let outside: Tensor | undefined;
  for (const axis of axes) {
    const taps = tapsAt(node, axis);
    const positions: number[] = [];
    for (let i = 0; i < axis.to; i++) positions.push(sources[transform](i, axis));
    y = resample(y, axis.dim, positions.map(taps));
    if (!crops) continue;
    const shape = x.shape.map((_, dim) => (dim === axis.dim ? axis.to : 1));
    const misses = positions.map((at) => at < 0 || at > axis.from - 1);
    const mask = tensor(misses, { shape, dtype: "bool" });
    outside = outside?.logicalOr(mask) ?? mask;
  }
  if (outside) y = y.maskedFill(outside, node.float("extrapolation_value", 0));
  if (y.dtype === x.dtype) return y;
  const bounds = x.dtype === "uint8" ? [0, 255] : x.dtype === "int8" ? [-128, 127] : undefined;
  return (bounds ? y.clamp(bounds[0], bounds[1]) : y).round().to(x.dtype);
}

export const resizeOperators: OperatorTable = {
  Resize: { since: 10, run: resize },
  Upsample: {
    since: 1,
    unsupported: (node) => (node.version > 10 ? "an opset in which Resize replaces it" : undefined),
    run: resize,
  },
};
