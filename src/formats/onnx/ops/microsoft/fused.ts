// What ONNX Runtime's optimizer fuses ordinary operators into.

import { arange, badShape, checkInteger, where, type Tensor } from "../../../../../autograd";
import * as F from "../../../../../layers/functional";
import type { NodeCall, NodeSettings, Operator, OperatorTable } from "../../operator";
import { hardSigmoid, swish } from "../activations";
import { convolution } from "../conv";
import { unary } from "../elementwise";
import { productOperators } from "../products";

export const plus = (x: Tensor, term: Tensor | undefined): Tensor => (term ? x.add(term) : x);

const activations = new Map<string, (x: Tensor, ...settings: number[]) => Tensor>([
  ["Clip", (x, min, max) => x.clamp(min, max)],
  ["HardSigmoid", (x, alpha = 0.2, beta = 0.5) => hardSigmoid(x, alpha, beta)],
  ["HardSwish", (x) => F.hardswish(x)],
  ["LeakyRelu", (x, slope = 0.01) => F.leakyRelu(x, slope)],
  ["Relu", (x) => x.relu()],
  ["Sigmoid", (x) => x.sigmoid()],
  ["Tanh", (x) => x.tanh()],
]);

function activated(compute: (node: NodeCall) => Tensor): Operator {
  return {
    since: 1,
    unsupported(node) {
      const name = node.string("activation", "");
      return name && !activations.has(name) ? `the activation ${JSON.stringify(name)}` : undefined;
    },
    run(node) {
      const named = ["activation_alpha", "activation_beta"].filter((name) => node.has(name));
      const settings = node.floats(
        "activation_params",
        named.map((name) => node.float(name)),
      );
      const y = compute(node);
      return activations.get(node.string("activation", ""))?.(y, ...settings) ?? y;
    },
  };
}

/** Refuses a node that sets one of `flags`, or has one of `inputs`. */
export function without(
  flags: readonly string[],
  inputs: Readonly<Record<string, number>> = {},
): Operator["unsupported"] {
  return (node: NodeSettings) =>
    flags.find((name) => node.flag(name)) ??
    Object.keys(inputs).find((name) => node.has(inputs[name]));
}

function fusedMatMul(node: NodeCall): Tensor {
  const [a, b] = ["A", "B"].map((name, index) => {
    let x = node.input(index);
    if (node.flag(`transBatch${name}`)) x = x.movedim(0, -2);
    return node.flag(`trans${name}`) && x.ndim > 1 ? x.transpose(-1, -2) : x;
  });
  return a.matmul(b).mul(node.float("alpha", 1));
}

/** Normalises the last axis, with the weight and the bias in the inputs from `index` on. */
function layerNorm(node: NodeCall, x: Tensor, index: number): Tensor {
  const [weight, bias] = [node.input(index), node.optional(index + 1)];
  return F.layerNorm(x, x.size(-1), { weight, bias, eps: node.float("epsilon", 1e-12) });
}

function skipNorm(biasIndex: number, norm: (node: NodeCall, sum: Tensor) => Tensor): Operator {
  return {
    since: 1,
    unsupported: (node) => (node.wants(1) || node.wants(2) ? "statistics as outputs" : undefined),
    run(node) {
      const sum = plus(node.input(0).add(node.input(1)), node.optional(biasIndex));
      return [norm(node, sum), undefined, undefined, sum];
    },
  };
}

function embedAndNormalize(node: NodeCall): Tensor[] {
  const tokens = node.input(0);
  const positions = node.optional(8) ?? arange(tokens.size(1));
  const words = F.embedding(tokens, node.input(2)).add(F.embedding(positions, node.input(3)));
  const sum = plus(words, node.has(1) ? F.embedding(node.input(1), node.input(4)) : undefined);
  const lengths = (node.optional(7) ?? tokens.mul(0)).eq(1).sum(1).to("int32");
  return [layerNorm(node, sum, 5), lengths, sum];
}

/** Where a query may look, for a mask of lengths `[batch]`, of keys, or of queries and keys. */
function visibleKeys(mask: Tensor, [batch, length]: readonly number[]): Tensor {
  if (mask.ndim === 1 && mask.numel() === batch) {
    return arange(length).lt(mask.reshape([batch, 1, 1, 1]));
  }
  if (mask.ndim === 2 || mask.ndim === 3) return mask.gt(0).reshape([mask.size(0), 1, -1, length]);
  throw badShape("it", "a mask [batch], [batch, keys] or [batch, queries, keys]", mask);
}

function attention(x: Tensor, node: NodeCall): Tensor {
  const heads = checkInteger("it", "num_heads", node.int("num_heads"), 1);
  const projected = plus(x.matmul(node.input(1)), node.optional(2));
  const sizes = node.has("qkv_hidden_sizes")
    ? node.ints("qkv_hidden_sizes")
    : projected.size(2) / 3;
  const [query, key, value] = projected
    .split(sizes, 2)
    .map((part) => part.unflatten(2, [heads, -1]).transpose(1, 2));
  const hidden = node.float("mask_filter_value", -10000);
  const mask = node.has(3) ? where(visibleKeys(node.input(3), x.shape), 0, hidden) : undefined;
  const y = F.scaledDotProductAttention(query, key, value, {
    attnMask: mask ? plus(mask, node.optional(5)) : node.optional(5),
    isCausal: node.flag("unidirectional"),
    scale: node.float("scale", 0) || null,
  });
  return y.transpose(1, 2).flatten(2);
}

export const fusedOperators: OperatorTable = {
  Attention: {
    ...unary(1, attention),
    note: "Without past or present state, and without rotary positions.",
    unsupported: (node) =>
      node.wants(1) ? "present" : without(["do_rotary"], { past: 4 })?.(node),
  },
  BiasGelu: unary(1, (x, node) => F.gelu(x.add(node.input(1)))),
  EmbedLayerNormalization: { since: 1, run: embedAndNormalize },
  FastGelu: unary(1, (x, node) => F.gelu(plus(x, node.optional(1)), { approximate: "tanh" })),
  FusedConv: activated((node) =>
    plus(convolution(node, node.input(0), node.input(1), node.optional(2)), node.optional(3)),
  ),
  FusedGemm: activated((node) => productOperators.Gemm.run(node) as Tensor),
  FusedMatMul: { since: 1, run: fusedMatMul },
  Gelu: unary(1, (x) => F.gelu(x)),
  QuickGelu: unary(1, (x, node) => swish(x, node.float("alpha", 1.702))),
  SkipLayerNormalization: skipNorm(4, (node, sum) => layerNorm(node, sum, 2)),
  SkipSimplifiedLayerNormalization: skipNorm(3, (node, sum) =>
    F.rmsNorm(sum, sum.size(-1), { weight: node.input(2), eps: node.float("epsilon", 1e-12) }),
  ),
};
