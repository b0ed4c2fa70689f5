// Embeddings, norms by group, pairwise layers, joins and collections, against PyTorch.

import { F, nn, tensor, type Tensor } from "gradsmith";
import { functions, layers, parity } from "./harness";

function joins() {
  const gate = new nn.Product(new nn.Linear(3, 3), new nn.Linear(3, 1));
  return new nn.Sum(new nn.Residual(new nn.Linear(3, 3), new nn.Tanh()), gate, new nn.Identity());
}

class LanguageModel extends nn.Module {
  ends = new nn.ModuleDict({
    embed: new nn.Embedding(4, 2),
    head: new nn.Linear(2, 4, { bias: false }),
  });
  blocks = new nn.ModuleList<nn.Layer>([new nn.Linear(2, 2), new nn.Tanh()]);

  constructor() {
    super();
    this.ends.get("head").weight = this.ends.get("embed").weight;
  }

  forward(tokens: Tensor): Tensor {
    let x = this.ends.get("embed").forward(tokens);
    for (const block of this.blocks) x = block.forward(x);
    return this.ends.get("head").forward(x);
  }
}

parity("blocks", {
  ...functions(F, "embedding oneHot groupNorm instanceNorm"),
  ...functions(F, "bilinear biaffine normalize cosineSimilarity"),
  ...layers("Embedding GroupNorm BatchNorm1d InstanceNorm1d InstanceNorm2d Dropout1d Dropout2d"),
  ...layers("Unflatten Bilinear Biaffine CosineSimilarity LazyLinear"),
  joins: { layer: joins },
  LanguageModel: { layer: () => new LanguageModel() },
  calculateGain: (name: never, options: never) => tensor(nn.init.calculateGain(name, options)),
});
