// Normalisation.

import { full, ops, type Tensor } from "../../../../../autograd";
import { sameShape } from "../../../../../kernels/base/shape";
import type { GroupNormAttrs, NormAttrs } from "../../../../../kernels/signatures";
import { translation, type Translation, type Translations } from "../call";
import { fixed } from "../sizes";
import { reshape } from "./layout";
import { isFloat32 } from "./shared";

const keepDim = { keepDim: true };

/** `x` with a mean square of 1 over `dims`. */
const scaled = (x: Tensor, dims: readonly number[], eps: number): Tensor =>
  x.div(x.square().mean(dims, keepDim).add(eps).sqrt());

/** These operators take their statistics in `float32`, so `float64` stays a formula. */
function rowNorm(type: string, since: number): Translation<NormAttrs> {
  return {
    when: (call) => call.opset >= since && isFloat32(call),
    write: ({ inputs, attrs }, graph) =>
      graph.add(type, inputs, { axis: -inputs[1].dims.length, epsilon: { float: attrs.eps } }),
    lower: ([x, weight, bias], { eps }) => {
      const dims = weight.shape.map((_, dim) => dim - weight.ndim);
      if (!bias) return scaled(x, dims, eps).mul(weight);
      return scaled(x.sub(x.mean(dims, keepDim)), dims, eps)
        .mul(weight)
        .add(bias);
    },
  };
}

export const norms = {
  batchNorm: ({ inputs, attrs }, graph) =>
    graph.add("BatchNormalization", inputs, { epsilon: { float: attrs.eps } }),
  batchNormTrain: {
    lower: ([x, weight, bias], { eps }) => {
      const dims = [...x.shape.keys()].filter((dim) => dim !== 1);
      const mean = x.mean(dims);
      const centred = x.sub(ops.perChannel(mean, x));
      const y = scaled(centred, dims, eps).mul(ops.perChannel(weight, x));
      return [y.add(ops.perChannel(bias, x)), mean, centred.square().mean(dims)];
    },
  },
  layerNorm: rowNorm("LayerNormalization", 17),
  rmsNorm: rowNorm("RMSNormalization", 23),
  groupNorm: translation<GroupNormAttrs & { isAffine: boolean }>({
    when: isFloat32,
    lower: ([x, weight, bias], { groups, eps }) => {
      const rows = ops.byGroups(x, groups);
      const y = scaled(rows.sub(rows.mean(2, keepDim)), [2], eps).reshape(x.shape);
      return y.mul(ops.perChannel(weight, x)).add(ops.perChannel(bias, x));
    },
    write: (call, graph) => {
      const [x, weight, bias] = call.inputs;
      const epsilon = { float: call.attrs.eps };
      const groups = call.size((attrs) => attrs.groups);
      if (x.dims.length > 2 && sameShape(groups, x.dims[1])) {
        return graph.add("InstanceNormalization", call.inputs, { epsilon });
      }
      const count = fixed("the number of groups", groups);
      const [one, zero] = [1, 0].map((value) => graph.constant(full([count], value)));
      const rows = graph.add("Reshape", [x, graph.ints([0, count, -1])]);
      const normalised = graph.add("InstanceNormalization", [rows, one, zero], { epsilon });
      const y = graph.add("Reshape", [normalised, graph.add("Shape", [x])]);
      if (!call.attrs.isAffine) return y;
      const column = [x.dims[1], ...x.dims.slice(2).map((size) => size.map(() => 1))];
      const [scale, shift] = [weight, bias].map((each) => reshape(graph, each, each.dims, column));
      return graph.add("Add", [graph.add("Mul", [y, scale]), shift]);
    },
  }),
} satisfies Translations;
