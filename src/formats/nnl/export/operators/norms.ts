// Normalisation.

import { cat, ones, ops, zerosLike, type Tensor } from "../../../../../autograd";
import type { GroupNormAttrs, NormAttrs } from "../../../../../kernels/signatures";
import type { LocalResponse } from "../../../../../layers/functional/local-response";
import { checkImage, layerOf, Refusal } from "../network";
import { channelsAt, checkConstant, checkSignal, Signal, type NnlValue } from "../signal";
import type { Call, Translations } from "../translation";
import { built } from "../views";
import { product, scaled } from "./arithmetic";
import { concatenated } from "./layout";

function batchNorm([operand, ...rest]: readonly NnlValue[], { attrs }: Call<NormAttrs>): Signal {
  const x = checkSignal(operand);
  const vectors = rest.map(checkConstant);
  const rows = x.rowsAlong(1);
  if (rows) {
    const [gamma, beta, running_mean, running_var] = vectors.map((v) =>
      v.indexSelect(0, rows.order),
    );
    const operation = { type: "BatchNorm", settings: { epsilon: attrs.eps } } as const;
    const layer = layerOf(operation, [rows.layer], { gamma, beta, running_mean, running_var });
    return new Signal(layer, x.settled().map);
  }
  const [weight, bias, mean, variance] = vectors.map((vector) => ops.perChannel(vector, x.map));
  const scale = weight.div(variance.add(attrs.eps).sqrt());
  return scaled(x, scale, bias.sub(mean.mul(scale)));
}

/** Normalises the last dimension of `x`. The weight and the bias are vectors. */
function normalised(x: Signal, weight: Tensor, bias: Tensor, epsilon: number): Signal {
  const rows = x.rowsAlong(x.shape.length - 1);
  if (!rows) throw new Refusal("NNL normalises only along the channels, or a whole sample");
  const [scale, shift] = [weight, bias].map((vector) => vector.indexSelect(0, rows.order));
  const operation = { type: "LayerNorm", settings: { epsilon } } as const;
  return new Signal(layerOf(operation, [rows.layer], { scale, bias: shift }), x.settled().map);
}

/** Runs `normalise` with the dimensions that the weight has as one. */
function overRows(
  normalise: (rows: Signal, vectors: Tensor[], epsilon: number) => Signal,
): (operands: readonly NnlValue[], call: Call<NormAttrs>) => Signal {
  return ([x, ...rest], { attrs, shape }) => {
    const rows = checkSignal(x).moved((map) => map.flatten(-rest[0].shape.length));
    const vectors = rest.map((each) => checkConstant(each).flatten());
    return normalise(rows, vectors, attrs.eps).moved((map) => map.reshape(shape));
  };
}

/** Beside its negative, a row has a mean of 0, and so its mean square is its variance. */
function rmsNorm(x: Signal, [weight]: Tensor[], epsilon: number): Signal {
  const last = x.shape.length - 1;
  const twice = cat([weight, weight]);
  const y = normalised(concatenated([x, product(x, -1)], last), twice, zerosLike(twice), epsilon);
  return y.moved((map) => map.slice(last, 0, weight.numel()));
}

function groupNorm(
  [x, ...rest]: readonly NnlValue[],
  { attrs, shape }: Call<GroupNormAttrs>,
): Signal {
  const rows = checkSignal(x).moved((map) => ops.byGroups(map, attrs.groups));
  const one = ones([rows.shape[2]]);
  const y = normalised(rows, one, zerosLike(one), attrs.eps).moved((map) => map.reshape(shape));
  const [weight, bias] = rest.map((vector) => ops.perChannel(checkConstant(vector), y.map));
  return scaled(y, weight, bias);
}

function localResponseNorm(
  [x]: readonly NnlValue[],
  { attrs, shape }: Call<LocalResponse>,
): Signal {
  if (Math.min(attrs.alpha, attrs.beta, attrs.bias) < 0) {
    throw new Refusal("nnc reads no minus sign, which its settings need");
  }
  if (attrs.size % 2 === 0) throw new Refusal("nnc's window always has an odd number of channels");
  const input = checkImage(built(checkSignal(x).view()));
  return new Signal(layerOf({ type: "LRN", settings: attrs }, [input]), channelsAt(shape, 1));
}

export const norms: Translations = {
  batchNorm,
  layerNorm: overRows((x, [weight, bias], epsilon) => normalised(x, weight, bias, epsilon)),
  rmsNorm: overRows(rmsNorm),
  groupNorm,
  localResponseNorm,
};
