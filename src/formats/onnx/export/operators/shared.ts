// What the translations of several kinds of operator share.

import type { DType } from "../../../../../kernels/base/dtype";
import type { Call, OnnxValue, Translation, Write } from "../call";
import type { Attributes, Wire, Writer } from "../writer";

/** An operator that ONNX has, with the same inputs. */
export function direct(type: string, attributes?: Attributes): Translation {
  return { write: ({ inputs }, graph) => graph.add(type, inputs, attributes) };
}

export const unchanged: Write = ({ inputs }) => inputs[0];

export const isFloat32 = ({ outputs }: Call): boolean => outputs[0].dtype === "float32";

const isNarrow = (dtype: DType): boolean => ["bool", "int8", "uint8"].includes(dtype);

export const wideType = ({ dtype }: OnnxValue): DType => (isNarrow(dtype) ? "int32" : dtype);

/** `x` as at least `int32`. Most operators lack the types of one byte, in ONNX or in its runtimes. */
export function widened(graph: Writer, x: OnnxValue): Wire {
  return isNarrow(x.dtype) ? graph.cast(x, "int32") : x;
}

/** A result of {@link widened} operands, in the dtype of `like`. */
export function narrowed(graph: Writer, y: Wire, like: OnnxValue): Wire {
  return isNarrow(like.dtype) ? graph.cast(y, like.dtype) : y;
}

/** The value of an operand that is one constant number. */
export function numberIn({ constant }: OnnxValue): number | undefined {
  return constant?.numel() === 1 ? Number(constant.storage.values[0]) : undefined;
}

/** A reduction, whose axes became an input in opset 13 for a sum and in 18 for the others. */
export function reduce(
  graph: Writer,
  type: string,
  x: Wire,
  axes: readonly number[],
  keepDim: boolean,
): Wire {
  const keepdims = Number(keepDim);
  return type === "ReduceSum" || graph.opset >= 18
    ? graph.add(type, [x, graph.ints(axes)], { keepdims })
    : graph.add(type, [x], { axes, keepdims });
}
