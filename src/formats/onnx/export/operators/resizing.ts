// Interpolation, as Resize wherever that samples the same positions.

import { arange, tensor, type Tensor } from "../../../../../autograd";
import type { DType } from "../../../../../kernels/base/dtype";
import type { Axis, InterpolateOptions } from "../../../../../layers/functional/interpolate";
import { translation, type Call, type Translations } from "../call";
import { isFixed, type Scaling, type Size } from "../sizes";
import type { Attributes } from "../writer";
import { adaptivePool } from "./pools";

type Attrs = InterpolateOptions & { readonly axes: readonly Axis[] };

const { floor, fround } = Math;

/** Up to this size, it is checked that a scale in `float32` gives the output that we do. */
const CHECKED_SIZES = 8192;

const factorOf = ({ scaleFactor = 1 }: Attrs, i: number): number =>
  typeof scaleFactor === "number" ? scaleFactor : scaleFactor[i];

/** The factors that Resize can take for `scales`, where it would otherwise need the `sizes`. */
function scalesOf({ traced, attrs, inputs: [x] }: Call<Attrs>): number[] | undefined {
  if (attrs.scaleFactor === undefined) return undefined;
  const scales = x.dims.slice(2).map((_, i) => factorOf(attrs, i));
  const roundsAlike = (size: Size, i: number): boolean =>
    (isFixed(size) ? size : [...size, ...Array(CHECKED_SIZES).keys()]).every(
      (from) => floor(fround(from * fround(scales[i]))) === floor(from * scales[i]),
    );
  const samplesByIt = ({ from, to, factor = to / from }: Axis, i: number): boolean =>
    from === 1 || factor === scales[i];
  const fits =
    x.dims.slice(2).every(roundsAlike) && traced.every(({ axes }) => axes.every(samplesByIt));
  return fits ? scales : undefined;
}

/** Whether Resize, which divides by the scale in `float32`, takes the pixels that we do. */
function picksAlike({ from, to, factor }: Axis, scale: number, exact: boolean): boolean {
  const step = fround(factor ? 1 / factor : from / to);
  const centre = exact ? 0.5 : 0;
  for (let i = 0; i < to; i++) {
    const [ours, theirs] = [step * (i + centre), (i + centre) / fround(scale)];
    if (Math.min(floor(fround(ours)), from - 1) !== Math.min(floor(fround(theirs)), from - 1))
      return false;
  }
  return true;
}

/** Axis `i` at a few sizes that stand for all. There are none if its ratio changes with the size. */
function variantsOf(call: Call<Attrs>, i: number, scale?: number): Axis[] | undefined {
  const traced = call.traced.map(({ axes }) => axes[i]);
  const ratios = traced.map(({ from, to }) => to / from);
  if (isFixed(traced.map(({ from }) => from)) && (isFixed(ratios) || traced[0].from === 1))
    return traced;
  // At one ratio, a long axis has the positions of every shorter one.
  const ratio = scale ?? (isFixed(ratios) ? ratios[0] : undefined);
  if (ratio === undefined) return undefined;
  const to = floor(CHECKED_SIZES * ratio);
  return [...traced, { ...traced[0], from: CHECKED_SIZES, to, factor: ratio }];
}

/** ONNX Runtime copies an input whose shape stays, although the `scales` would move its pixels. */
function mayBeCopied(sizes: readonly Size[], scales: readonly number[]): boolean {
  const staysAt = (least: number, i: number): number => {
    const from = isFixed(sizes[i]) ? sizes[i][0] : least;
    return floor(from * scales[i]) === from ? from : 0;
  };
  return (
    scales.every((_, i) => staysAt(1, i) > 0) &&
    scales.some((scale, i) => scale !== 1 && staysAt(2, i) > 1)
  );
}

function samplesAlike(call: Call<Attrs>): boolean {
  const { mode = "nearest", antialias, alignCorners } = call.attrs;
  if (antialias) return false;
  const [spatial, scales] = [call.inputs[0].dims.slice(2), scalesOf(call)];
  if (scales && !alignCorners && mayBeCopied(spatial, scales)) return false;
  return spatial.every((_, i) => {
    const scaleOf = ({ from, to }: Axis): number => scales?.[i] ?? to / from;
    if (mode.startsWith("nearest")) {
      const isAlike = (axis: Axis): boolean => picksAlike(axis, scaleOf(axis), mode !== "nearest");
      return variantsOf(call, i, scales?.[i])?.every(isAlike) ?? false;
    }
    const isAlike = (axis: Axis): boolean =>
      axis.from === 1 || Math.abs(scaleOf(axis) / (axis.factor ?? scaleOf(axis)) - 1) < 1e-7;
    return alignCorners === true || call.traced.every(({ axes }) => isAlike(axes[i]));
  });
}

function resizeAttributes({ mode = "nearest", alignCorners }: Attrs): Attributes {
  if (mode === "nearest") {
    return { mode, coordinate_transformation_mode: "asymmetric", nearest_mode: "floor" };
  }
  if (mode === "nearest-exact") return { mode: "nearest", nearest_mode: "round_prefer_ceil" };
  return {
    mode: mode === "bicubic" ? "cubic" : "linear",
    coordinate_transformation_mode: alignCorners ? "align_corners" : "half_pixel",
  };
}

/** The distance between samples. At some sizes PyTorch ignores the factor, so the graph decides. */
function stepOf({ dim, from, to }: Axis, attrs: Attrs, dtype: DType): Tensor {
  const { mode = "nearest", scaleFactor, recomputeScaleFactor, alignCorners, antialias } = attrs;
  const [before, after] = [from, to].map((size) => tensor(size, { dtype }));
  if (alignCorners) return before.sub(1).div(after.sub(1)).where(after.gt(1), 0);
  if (scaleFactor === undefined || recomputeScaleFactor) return before.div(after);
  const step = tensor(1 / factorOf(attrs, dim - 2), { dtype });
  if (antialias || mode.endsWith("linear")) return before.div(after).where(after.eq(before), step);
  if (mode !== "nearest" || attrs.axes.length !== 2) return step;
  return before.div(after).where(after.eq(before).logicalOr(after.eq(before.mul(2))), step);
}

/** The weight of an input at `distance`: linear, or Keys' cubic with the `slope` at a distance of 1. */
function weightAt(distance: Tensor, slope?: number): Tensor {
  const d = distance.abs();
  if (slope === undefined) return d.neg().add(1).relu();
  const near = d
    .mul(slope + 2)
    .sub(slope + 3)
    .mul(d.square())
    .add(1);
  const far = d.sub(5).mul(d).add(8).mul(d).sub(4).mul(slope);
  return near.where(d.le(1), far.where(d.lt(2), 0));
}

/** The width of Pillow's filter depends on the sizes, so every output has a weight for every input. */
function antialiased(
  x: Tensor,
  { dim, from }: Axis,
  centres: Tensor,
  step: Tensor,
  cubic: boolean,
): Tensor {
  const distances = arange(from, { dtype: x.dtype }).add(0.5).unsqueeze(1).sub(centres);
  const weights = weightAt(distances.div(step.maximum(1)), cubic ? -0.5 : undefined);
  const totals = weights.sum(0);
  const shares = weights.div(totals.maskedFill(totals.eq(0), 1));
  return x.transpose(dim, -1).matmul(shares).transpose(dim, -1);
}

/** Samples one dimension, with the positions computed as we compute them. */
function sampleAlong(x: Tensor, axis: Axis, attrs: Attrs): Tensor {
  const { dim, from, to } = axis;
  const { mode = "nearest", alignCorners, antialias } = attrs;
  const dtype = mode.startsWith("nearest") ? "float32" : x.dtype;
  const step = stepOf(axis, attrs, dtype);
  const isCentred = antialias || !(mode === "nearest" || alignCorners);
  const centres = arange(to, { dtype })
    .add(isCentred ? 0.5 : 0)
    .mul(step);
  if (antialias) return antialiased(x, axis, centres, step, mode === "bicubic");
  const at = (positions: Tensor): Tensor =>
    x.indexSelect(
      dim,
      positions
        .relu()
        .to("int64")
        .minimum(from - 1),
    );
  if (mode.startsWith("nearest")) return at(centres);
  const shifted = isCentred ? centres.sub(0.5) : centres;
  const source = mode === "bicubic" ? shifted : shifted.relu();
  const shape = [to, ...x.shape.slice(dim + 1).map(() => 1)];
  const terms = (mode === "bicubic" ? [-1, 0, 1, 2] : [0, 1]).map((offset) => {
    const positions = source.floor().add(offset);
    const weights = weightAt(positions.sub(source), mode === "bicubic" ? -0.75 : undefined);
    return at(positions).mul(weights.reshape(shape));
  });
  return terms.reduce((a, b) => a.add(b));
}

function scalings({ inputs: [x], outputs: [y], traced }: Call<Attrs>): Scaling[] {
  return x.dims.slice(2).flatMap((from, i) => {
    const factors = traced.map((attrs) => factorOf(attrs, i));
    if (traced[0].scaleFactor === undefined || !isFixed(factors)) return [];
    return { from, to: y.dims[i + 2], factor: factors[0] };
  });
}

export const resizing = {
  interpolate: translation<Attrs>({
    when: (call) => call.outputs[0].dtype === "float32" && samplesAlike(call),
    write: (call, graph) => {
      const [[x], [y]] = [call.inputs, call.outputs];
      const scales = scalesOf(call);
      const target = scales
        ? [graph.constant(tensor([1, 1, ...scales]))]
        : [undefined, graph.ints(y.dims)];
      return graph.add("Resize", [x, undefined, ...target], resizeAttributes(call.attrs));
    },
    replace: ([x], attrs) => attrs.axes.reduce((y, axis) => sampleAlong(y, axis, attrs), x),
    scalings,
  }),
  areaResize: translation<Attrs>({
    write: (call, graph) => adaptivePool(graph, call, "Average"),
    scalings,
  }),
} satisfies Translations;
