// PyTorch's encoder and decoder layers, and their stacks, against PyTorch.

import { nn } from "gradsmith";
import { functions, layers, parity } from "./harness";

const small = { dimFeedforward: 3, dropout: 0, bias: false };

function encoder() {
  const layer = new nn.TransformerEncoderLayer(4, 2, { ...small, normFirst: true });
  return new nn.TransformerEncoder(layer, 2, { norm: new nn.LayerNorm(4) });
}

const decoder = () => new nn.TransformerDecoder(new nn.TransformerDecoderLayer(4, 2, small), 2);

parity("transformers", {
  ...layers("TransformerEncoderLayer TransformerDecoderLayer Transformer"),
  ...functions(nn.Transformer, "generateSquareSubsequentMask"),
  TransformerEncoder: { layer: encoder },
  TransformerDecoder: { layer: decoder },
});
