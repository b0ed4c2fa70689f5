// Calls of matrix products, convolution and pooling.

import { allowsWinograd } from "../../../kernels/base/settings";
import { sizeOf } from "../../../kernels/base/shape";
import {
  avgPoolScratch,
  convScratch,
  int8ConvScratch,
  int8LinearScratch,
  productNeeds,
  winogradScratch,
} from "../scratch";
import type { Part } from "../step";
import { indent, wrap, type Fields } from "../syntax";
import type { Emitters, Reader } from "./reader";

function readEpilogue(command: Reader): Fields {
  return {
    bias: command.optional(),
    residual: command.optional(),
    activation: command.activation(),
  };
}

type ConvShape = Record<"batch" | "groups" | "in_channels" | "out_channels", number> &
  Record<"y" | "x", ReturnType<Reader["axis"]>>;

function readConvShape(command: Reader): ConvShape {
  const sizes = command.sizes("batch", "groups", "in_channels", "out_channels");
  return { ...sizes, y: command.axis(), x: command.axis() };
}

function readInt8Operands(command: Reader): Fields {
  const factors = command.arrays("x", "weight", "weight_scales", "scale", "zero");
  return { ...factors, epilogue: readEpilogue(command), y: command.array() };
}

/** `outputs` counts the channels that one group writes. */
function convParts(outputs: number): Part[] {
  return outputs <= 2 ? ["TABLED_TILES", "DEPTHWISE"] : ["TABLED_TILES"];
}

/** Static, since a long signal has too many for the stack. */
function declareSpans(command: Reader, name: string, count: number): string {
  const spans = Array.from({ length: count }, () => `{${command.list(3).join(", ")}},`);
  return `static const gs_span ${name}[] = { // {start, end, divisor}\n${indent(wrap(spans, ""))}\n};\n`;
}

export const productCalls: Emitters = {
  matmul(command) {
    const { m, n, k } = command.sizes("m", "n", "k");
    const batch = command.loops();
    const [a, b] = [
      [m, k],
      [k, n],
    ].map(([rows, columns]) => {
      const [row, column] = command.flag() ? [1, rows] : [columns, 1];
      return { strides: command.strides(batch), matrix: { values: command.array(), row, column } };
    });
    const samples = batch.rank > 0 && { batch, a_strides: a.strides, b_strides: b.strides };
    const factors = { m, n, k, ...samples, a: a.matrix, b: b.matrix };
    const fields = { ...factors, epilogue: readEpilogue(command), c: command.array() };
    const needs = productNeeds(m, n, k, a.matrix.column === 1 && b.matrix.row === 1);
    return command.call("matmul.c", "matmul", fields, needs);
  },

  packedLinear(command) {
    const factors = { ...command.sizes("m", "n", "k", "width"), ...command.arrays("x", "weight") };
    const fields = { ...factors, epilogue: readEpilogue(command), y: command.array() };
    return command.call("packed.c", "packed_linear", fields, { parts: ["STEPPED_TILES"] });
  },

  conv(command) {
    const shape = readConvShape(command);
    const { batch, groups, in_channels: inputs, out_channels: outputs, y, x } = shape;
    const factors = command.arrays("x", "weight");
    const fields = { shape, ...factors, epilogue: readEpilogue(command), y: command.array() };
    const isPlain = [y, x].every(({ taps, stride }) => taps === 3 && stride === 1);
    return command.call("conv.c", "conv", fields, {
      scratch: convScratch(inputs, batch, y, x),
      parts: convParts(outputs),
      winogradScratch:
        isPlain && groups === 1 && allowsWinograd() ? winogradScratch(inputs, outputs) : undefined,
    });
  },

  int8Linear(command) {
    const sizes = command.sizes("m", "n", "k");
    const fields = { ...sizes, operands: readInt8Operands(command) };
    return command.call("int8_linear.c", "int8_linear", fields, {
      scratch: int8LinearScratch(sizes.m, sizes.k),
    });
  },

  int8Conv(command) {
    const shape = readConvShape(command);
    const scratch = int8ConvScratch(shape.in_channels, shape.y, shape.x);
    return command.call(
      "int8_conv.c",
      "int8_conv",
      { shape, operands: readInt8Operands(command) },
      { scratch },
    );
  },

  convGradInput(command) {
    const shape = readConvShape(command);
    const fields = { shape, ...command.arrays("dy", "weight", "dx") };
    const scratch = convScratch(shape.out_channels, shape.batch, shape.y, shape.x);
    return command.call("conv.c", "conv_grad_input", fields, {
      scratch,
      parts: convParts(shape.in_channels),
    });
  },

  maxPool(command) {
    const sizes = { planes: command.number(), y: command.axis(), x: command.axis() };
    const arrays = command.arrays("input", "output");
    const indices = sizeOf(command.operands[2].shape) > 0 && command.array();
    return command.call("pool.c", "max_pool", { ...sizes, ...arrays, indices });
  },

  avgPool(command) {
    const gradient = command.flag();
    const sizes = command.sizes("planes", "height", "width", "out_height", "out_width");
    const rows = declareSpans(command, "rows", sizes.out_height);
    const columns = declareSpans(command, "columns", sizes.out_width);
    const arrays = { rows: "rows", columns: "columns", ...command.arrays("from", "to") };
    const step = command.call("pool.c", "avg_pool", { gradient, ...sizes, ...arrays });
    return { ...step, body: rows + columns + step.body, scratch: avgPoolScratch(sizes.width) };
  },
};
