// Int8 products in ONNX's QDQ form: a float operator whose factors come from DequantizeLinear.

import { full } from "../../../../../autograd";
import { type OnnxValue, type Translations } from "../call";
import type { Wire, Writer } from "../writer";
import { convAttributes } from "./convolutions";

const MIDDLE = 128;

/** Without VNNI, ONNX Runtime's products of uint8 and int8 saturate. Those of two uint8 do not. */
function unsigned(weight: OnnxValue, graph: Writer): Wire {
  if (weight.constant) return graph.constant(weight.constant.to("int32").add(MIDDLE).to("uint8"));
  return graph.cast(
    graph.add("Add", [graph.cast(weight, "int32"), graph.scalar(MIDDLE, "int32")]),
    "uint8",
  );
}

function dequantized(
  [x, weight, scales, scale, zero]: readonly OnnxValue[],
  graph: Writer,
): Wire[] {
  const middles = graph.constant(full([weight.dims[0][0]], MIDDLE, { dtype: "uint8" }));
  const levels = graph.add("QuantizeLinear", [x, scale, zero]);
  return [
    graph.add("DequantizeLinear", [levels, scale, zero]),
    graph.add("DequantizeLinear", [unsigned(weight, graph), scales, middles], { axis: 0 }),
  ];
}

export const int8 = {
  int8Conv: (call, graph) =>
    graph.add(
      "Conv",
      [...dequantized(call.inputs, graph), ...call.inputs.slice(5)],
      convAttributes(call),
    ),
  int8Linear: ({ inputs }, graph) => {
    const [[x, weight], bias] = [dequantized(inputs, graph), inputs.at(5)];
    if (inputs[0].dims.length === 2) return graph.add("Gemm", [x, weight, bias], { transB: 1 });
    const y = graph.add("MatMul", [x, graph.add("Transpose", [weight], { perm: [1, 0] })]);
    return bias ? graph.add("Add", [y, bias]) : y;
  },
} satisfies Translations;
