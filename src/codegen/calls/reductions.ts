// Calls of reductions, running totals, softmax and the norms.

import { argsortScratch, groupNormGradScratch, rowNormGradScratch } from "../scratch";
import type { Fields } from "../syntax";
import type { Emitters, Reader } from "./reader";

function readLines(command: Reader): Record<"outer" | "length" | "inner", number> {
  return command.sizes("outer", "length", "inner");
}

function readChannelNorm(command: Reader): Fields {
  return { ...command.sizes("batch", "channels", "area"), eps: command.real() };
}

export const reductionCalls: Emitters = {
  reduce(command) {
    const reduction = command.choice(["GS_SUM", "GS_MEAN", "GS_PROD", "GS_MAX", "GS_MIN"]);
    const width = { reduce_width: command.flag(), width: command.number() };
    const [kept, reduced] = ["kept", "reduced"].map((name) => {
      const loops = command.loops();
      return loops.rank > 0 && { [name]: loops, [`${name}_strides`]: command.strides(loops) };
    });
    const fields = { reduction, ...width, ...kept, ...reduced, ...command.arrays("x", "y") };
    return command.call("reduce.c", "reduce", fields);
  },

  argExtreme: (command) =>
    command.call("reduce.c", "arg_extreme", {
      smallest: command.flag(),
      ...readLines(command),
      ...command.arrays("x", "indices"),
    }),

  scan: (command) =>
    command.call("lines.c", "scan", {
      product: command.flag(),
      ...readLines(command),
      ...command.arrays("x", "y"),
    }),

  argsort(command) {
    const order = { descending: command.flag(), dtype: `GS_${command.dtype()}` };
    const sizes = { ...readLines(command), count: command.number() };
    const fields = { ...order, ...sizes, ...command.arrays("x", "indices") };
    const scratch = argsortScratch(sizes.length, sizes.count);
    return command.call("lines.c", "argsort", fields, { scratch, real: undefined });
  },

  softmax: (command) =>
    command.call("softmax.c", "softmax", {
      logarithm: command.flag(),
      ...readLines(command),
      dy: command.optional(),
      ...command.arrays("from", "to"),
    }),

  crossEntropy: (command) =>
    command.call("softmax.c", "cross_entropy", {
      ...command.sizes("rows", "classes", "ignore_index"),
      label_type: `GS_${command.dtype()}`,
      dlosses: command.optional(),
      ...command.arrays("logits", "labels", "result"),
    }),

  batchNorm(command) {
    const norm = readChannelNorm(command);
    const training = command.flag();
    const statistics = (): Fields => ({ mean: command.untyped(), variance: command.untyped() });
    return command.call("batch_norm.c", "batch_norm", {
      norm,
      training,
      ...command.arrays("x", "weight", "bias"),
      ...(!training && statistics()),
      epilogue: { residual: command.optional(), activation: command.activation() },
      y: command.array(),
      ...(training && statistics()),
    });
  },

  batchNormGrad(command) {
    const norm = readChannelNorm(command);
    const activation = command.activation();
    return command.call("batch_norm.c", "batch_norm_grad", {
      norm,
      activation,
      ...command.arrays("dy", "x", "weight", "mean", "variance"),
      bias: activation && command.array(),
      ...command.arrays("dx", "dweight", "dbias"),
    });
  },

  rowNorm: (command) =>
    command.call("row_norm.c", "row_norm", {
      ...command.sizes("rows", "length"),
      eps: command.real(),
      before: command.activation(),
      after: command.activation(),
      ...command.arrays("x", "weight"),
      bias: command.optional(),
      y: command.array(),
    }),

  groupNorm(command) {
    const sizes = command.sizes("batch", "groups", "channels", "area");
    const [eps, dy] = [command.real(), command.optional()];
    const inputs = command.arrays("x", "weight");
    const others = dy ? command.arrays("dx", "dweight", "dbias") : command.arrays("bias", "y");
    const scratch = dy
      ? groupNormGradScratch(sizes.batch, sizes.groups * sizes.channels)
      : undefined;
    const fields = { ...sizes, eps, dy, ...inputs, ...others };
    return command.call("group_norm.c", "group_norm", fields, { scratch });
  },

  rowNormGrad(command) {
    const { rows, length } = command.sizes("rows", "length");
    const arrays = command.arrays("dy", "x", "weight", "dx", "dweight");
    const fields = { rows, length, eps: command.real(), ...arrays, dbias: command.optional() };
    const scratch = rowNormGradScratch(rows, length);
    return command.call("row_norm.c", "row_norm_grad", fields, { scratch });
  },
};
