// Random tensors and default initialisation: their summaries, against PyTorch's.

import * as gradsmith from "gradsmith";
import { F, nn, ones, stack, zeros, type Tensor } from "gradsmith";
import { parity } from "./harness";

const COUNT = 100_000;

/** The shape, a tensor of the dtype, and statistics in units of the root mean square. */
function summary(x: Tensor, bounded = true) {
  const wide = x.detach().to("float64");
  const scale = wide.square().mean().sqrt().add(1e-9);
  const statistics = [wide.mean(), wide.abs().mean(), ...(bounded ? [wide.min(), wide.max()] : [])];
  return [x.shape, zeros([0], { dtype: x.dtype }), scale.log(), stack(statistics).div(scale)];
}

const drawn = (draw, bounded = true) => ({
  procedure: (mode, ...args) => summary(mode(() => draw(...args))(), bounded),
});

function initialState(_mode, name: string, ...args: unknown[]) {
  const state = Object.entries<Tensor>(new nn[name](...args).stateDict());
  return Object.fromEntries(state.map(([key, x]) => [key, summary(x)]));
}

// The means of two samples of 30,000 values differ with a standard deviation of 0.008.
const sampling = { atol: 0.03, rtol: 0 };

parity(
  "distributions",
  {
    rand: drawn(gradsmith.rand),
    randn: drawn(gradsmith.randn, false),
    randLike: drawn((options) => gradsmith.randLike(zeros([COUNT], options))),
    randnLike: drawn((options) => gradsmith.randnLike(zeros([COUNT], options)), false),
    randint: drawn(gradsmith.randint),
    randperm: drawn(gradsmith.randperm),
    uniform_: drawn((options) => zeros([COUNT]).uniform_(options)),
    normal_: drawn((options) => zeros([COUNT]).normal_(options), false),
    dropout: drawn((options) => F.dropout(ones([COUNT]), options)),
    Dropout: drawn((options) => new nn.Dropout(options).forward(ones([COUNT]))),
    initialState: { procedure: initialState },
  },
  { tolerance: { float32: sampling, float64: sampling } },
);
