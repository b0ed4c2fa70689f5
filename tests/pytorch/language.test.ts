// Positions, grouped-query attention, the cache, blocks and LoRA, against formulas in PyTorch.

import { cat, F, nn, noGrad, type Tensor } from "gradsmith";
import { layers, parity } from "./harness";

class Decoding extends nn.GroupedQueryAttention {
  forward(x: Tensor, sizes: number[], options: object) {
    const cache = new nn.KVCache(8);
    const step = (tokens: Tensor) => super.forward(tokens, { ...options, cache });
    return noGrad(() => cat(x.split(sizes, 1).map(step), 1));
  }
}

/** Builds a layer whose positions the fixture gives by name. */
function withPositions(Layer: new (dim: number, heads: number, options: object) => nn.Module) {
  const layer = (dim: number, heads: number, options: Record<string, never> = {}) => {
    const kinds = {
      rotary: () => new nn.RotaryEmbedding(options.headDim ?? dim / heads),
      alibi: () => new nn.ALiBi(heads),
    };
    return new Layer(dim, heads, { ...options, positions: kinds[options.positions]?.() });
  };
  return { layer };
}

function lora(
  x: Tensor,
  given: Tensor,
  down: Tensor,
  up: Tensor,
  options: { transposed: boolean },
) {
  const weight = given.clone();
  const adapter = Object.assign(new nn.lora.Adapter(weight, down.size(0), options), { down, up });
  const output = adapter.forward(x, options.transposed ? x.matmul(given) : F.linear(x, given));
  adapter.merge();
  return [output, weight];
}

parity("language", {
  ...layers("SinusoidalPositionalEncoding LearnedPositionalEmbedding RotaryEmbedding ALiBi"),
  ...layers("FeedForward"),
  GroupedQueryAttention: withPositions(nn.GroupedQueryAttention),
  Decoding: withPositions(Decoding),
  TransformerBlock: withPositions(nn.TransformerBlock),
  lora,
});
