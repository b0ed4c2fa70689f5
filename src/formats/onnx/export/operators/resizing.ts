// Interpolation, as Resize wherever that samples the same positions.

import { arange, tensor, type Tensor } from "../../../../../autograd";
import type { DType } from "../../../../../kernels/dtype";
import type { Axis, InterpolateOptions } from "../../../../../layers/functional/interpolate";
import { translation, type Call, type Translations } from "../call";
import { isFixed, type Size } from "../sizes";
import type { Attributes } from "../writer";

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
    (isFixed(size) ? size : Array.from({ length: CHECKED_SIZES }, (_, from) => from)).every(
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

function samplesAlike(call: Call<Attrs>): boolean {
  const { mode = "nearest", antialias, alignCorners } = call.attrs;
  const scales = scalesOf(call);
  const isAlike = (axis: Axis, i: number): boolean => {
    const scale = scales?.[i] ?? axis.to / axis.from;
    if (mode.startsWith("nearest")) return picksAlike(axis, scale, mode === "nearest-exact");
    return (
      alignCorners === true ||
      axis.from === 1 ||
      Math.abs(scale / (axis.factor ?? scale) - 1) < 1e-7
    );
  };
  return !antialias && call.traced.every(({ axes }) => axes.every(isAlike));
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
  const { mode = "nearest", scaleFactor, recomputeScaleFactor, axes } = attrs;
  const [before, after] = [from, to].map((size) => tensor(size, { dtype }));
  if (scaleFactor === undefined || recomputeScaleFactor) return before.div(after);
  const step = tensor(1 / factorOf(attrs, dim - 2), { dtype });
  if (mode.endsWith("linear")) return before.div(after).where(after.eq(before), step);
  if (mode !== "nearest" || axes.length !== 2) return step;
  return before.div(after).where(after.eq(before).logicalOr(after.eq(before.mul(2))), step);
}

/** Nearest or linear sampling of one dimension, with the positions computed as we compute them. */
function sampleAlong(x: Tensor, axis: Axis, attrs: Attrs): Tensor {
  const { dim, from, to } = axis;
  const { mode = "nearest" } = attrs;
  const dtype = mode.endsWith("linear") ? x.dtype : "float32";
  const centres = arange(to, { dtype })
    .add(mode === "nearest" ? 0 : 0.5)
    .mul(stepOf(axis, attrs, dtype));
  const at = (positions: Tensor): Tensor =>
    x.indexSelect(dim, positions.to("int64").minimum(from - 1));
  if (mode.startsWith("nearest")) return at(centres);
  const source = centres.sub(0.5).relu();
  const share = source.sub(source.floor()).reshape([to, ...x.shape.slice(dim + 1).map(() => 1)]);
  return at(source)
    .mul(share.neg().add(1))
    .add(at(source.floor().add(1)).mul(share));
}

export const resizing: Translations = {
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
    lower: ([x], attrs) => {
      const { mode, antialias, alignCorners, axes } = attrs;
      if (mode === "bicubic" || antialias || alignCorners) return undefined;
      return axes.reduce((y, axis) => sampleAlong(y, axis, attrs), x);
    },
  }),
};
