// Rewrites what nnc would refuse, or compute differently from its documentation.

import { onesLike } from "../../../../autograd";
import { isTiny } from "./fold";
import {
  changed,
  countUses,
  isAffine,
  layerOf,
  layersUpTo,
  rewritten,
  type Layer,
} from "./network";
import { numberOf } from "./operators/arithmetic";

/** nnc keeps eight decimals of a weight, and ten of an epsilon. */
const SMALL_WEIGHT = 2 ** -7;
const SMALLEST_EPSILON = 1e-10;

/** nnc counts an input that is named twice once, so each repeat passes through a layer of its own. */
function withDistinctInputs(layer: Layer): Layer {
  const inputs = layer.inputs.map((input, i) => {
    if (layer.inputs.indexOf(input) === i) return input;
    const copy = layerOf({ type: "Dropout", settings: { rate: 0 } }, [input]);
    return { ...copy, origin: layer.origin };
  });
  return changed(layer, inputs);
}

/** The same BatchNorm without a small variance or scale, whose digits would be lost. */
function withLargeWeights(layer: Layer & { type: "BatchNorm" }): Layer {
  const { gamma, running_var } = layer.weights;
  const variance = running_var.add(layer.settings.epsilon);
  const hasSmallScale = isAffine(layer) && isTiny(gamma, SMALL_WEIGHT);
  if (!hasSmallScale && !variance.lt(SMALL_WEIGHT).any().item()) return layer;
  const scale = gamma.div(variance.sqrt());
  // A power of two moves from the scale into the variance, which changes no digit.
  const shift = scale.abs().log2().floor().neg().clamp(0, 60).where(scale.ne(0), 0);
  const factor = onesLike(scale).mul(2).pow(shift);
  const weights = { gamma: scale.mul(factor), running_var: factor.square() };
  return changed({ ...layer, settings: { epsilon: 0 } }, layer.inputs, weights);
}

export function withoutQuirks(output: Layer): Layer {
  return rewritten(output, (layer) => {
    if (layer.type === "BatchNorm") return withLargeWeights(layer);
    if (layer.type !== "LayerNorm") return withDistinctInputs(layer);
    return { ...layer, settings: { epsilon: Math.max(layer.settings.epsilon, SMALLEST_EPSILON) } };
  });
}

/** The network without its first step, if that divides by 255 as `normalize_0_1` does. */
export function withoutNormalising(output: Layer): Layer | undefined {
  const [input, first] = layersUpTo(output);
  if (!first || !isAffine(first) || countUses(output).get(input) !== 1) return undefined;
  const { gamma, beta } = first.weights;
  if (numberOf(gamma) !== Math.fround(1 / 255) || numberOf(beta) !== 0) return undefined;
  return rewritten(output, (layer, original) => (original === first ? layer.inputs[0] : layer));
}
