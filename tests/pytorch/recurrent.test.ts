// Recurrent layers and their cells, against PyTorch.

import { nn, type Tensor } from "gradsmith";
import { layers, parity } from "./harness";

class Padded extends nn.Module {
  rnn: nn.RNN | nn.GRU | nn.LSTM;

  constructor(kind: "RNN" | "GRU" | "LSTM") {
    super();
    this.rnn = new nn[kind](3, 2, { numLayers: 2, bidirectional: true });
  }

  forward(x: Tensor, lengths: Tensor) {
    return this.rnn.forward(x, null, { lengths });
  }
}

parity("recurrent", {
  ...layers("RNN GRU LSTM RNNCell GRUCell LSTMCell"),
  Padded: { layer: (kind) => new Padded(kind) },
});
