// Linear layers and convolutions with int8 weights, for inference.

import { AutogradError, DTypeError } from "../../kernels/base/errors";
import { sameShape, sizeOf, type Spec } from "../../kernels/base/shape";
import { MAX_INT8_DEPTH, type KernelAttrs } from "../../kernels/signatures";
import { badShape } from "../arguments/checks";
import { signature } from "../axes";
import { defineOp, type Op } from "../op";
import { linear } from "./matmul";
import { conv } from "./window";

function quantized<Attrs extends object>(name: string, float: Op<Attrs>): Op<Attrs> {
  return defineOp<Attrs>(name, {
    infer: ([x, weight, scales, scale, zero, ...rest], attrs) => {
      const dtypes = [x, weight, scales, scale, zero].map(({ dtype }) => dtype).join(", ");
      if (dtypes !== "float32, int8, float32, float32, uint8")
        throw new DTypeError(
          `${name} expects float32, int8, float32, float32 and uint8, got ${dtypes}.`,
        );
      const isSingle = ({ shape }: Spec): boolean => shape.length === 0;
      if (!sameShape(scales.shape, [weight.shape[0]]) || !isSingle(scale) || !isSingle(zero))
        throw badShape(name, "a scale for each output, and one grid", weight, scales, scale, zero);
      if (sizeOf(weight.shape, 1) > MAX_INT8_DEPTH || ("groups" in attrs && attrs.groups !== 1))
        throw badShape(
          name,
          `one group of at most ${MAX_INT8_DEPTH} weights for each output`,
          weight,
        );
      return float.infer([x, { shape: weight.shape, dtype: "float32" }, ...rest], attrs, name);
    },
    axes: ([x, weight, , , , ...rest], attrs, outputs) => {
      const axes = signature(float.axes([x, weight, ...rest], attrs, outputs));
      const scales = axes.inputs[1].slice(0, 1);
      return { ...axes, inputs: axes.inputs.toSpliced(2, 0, scales, [], []) };
    },
    aliasing: "none",
    reads: "shapes",
    grad: () => {
      throw new AutogradError("An int8 model has no gradients. To train one, use prepareQat.");
    },
  });
}

export const int8Linear = quantized<KernelAttrs["int8Linear"]>("int8Linear", linear);
export const int8Conv = quantized<KernelAttrs["int8Conv"]>("int8Conv", conv);
