// Linear maps, activations, norms and containers, against PyTorch.

import { F, nn, ones, zeros, type Tensor } from "gradsmith";
import { functions, layers, parity } from "./harness";

function batchNorm(x: Tensor, mean: Tensor | null, variance: Tensor | null, options?: object) {
  const running = [mean, variance].map((statistic) => statistic && statistic.clone());
  return [F.batchNorm(x, running[0], running[1], options), running];
}

function nested() {
  const conv = new nn.Conv1d(3, 2, 1, { bias: false });
  const block = new nn.Sequential(conv, new nn.BatchNorm1d(2), new nn.Tanh());
  return new nn.Sequential(block, new nn.Flatten(), new nn.Linear(4, 2));
}

class Tied extends nn.Module {
  first = new nn.Linear(2, 2);
  offset = new nn.Buffer(zeros([2]));
  scale = new nn.Parameter(ones([2]));
  rest = [new nn.LayerNorm([3, 2]), this.first];

  forward(x: Tensor): Tensor {
    const y = this.rest.reduce((value, layer) => layer.forward(value), this.first.forward(x));
    return y.mul(this.scale).add(this.offset);
  }
}

parity("layers", {
  ...functions(F, "linear relu tanh sigmoid silu gelu softmax logSoftmax"),
  ...functions(F, "dropout layerNorm rmsNorm"),
  batchNorm,
  ...layers("Linear ReLU Tanh Sigmoid SiLU GELU Softmax LogSoftmax Identity Flatten Dropout"),
  ...layers("BatchNorm1d BatchNorm2d LayerNorm RMSNorm"),
  nested: { layer: nested },
  Tied: { layer: () => new Tied() },
});
