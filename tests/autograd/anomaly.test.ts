// Anomaly mode names the operator and the layer that make a NaN.

import { autograd, F, nn, optim, tensor, type Tensor } from "gradsmith";
import { suite } from "uvu";
import { fails, holds, leaf } from "./support";

const test = suite("anomaly mode");

const { detectAnomaly } = autograd;

class Apply extends nn.Module {
  constructor(private readonly fn: (x: Tensor) => Tensor) {
    super();
  }

  forward(x: Tensor): Tensor {
    return this.fn(x);
  }
}

const inside = (...fns: ((x: Tensor) => Tensor)[]) =>
  new nn.Sequential(...fns.map((fn) => new Apply(fn)));

test("forward, it names the operator, its layer and where an infinity came from", () => {
  const logs = inside(F.tanh, (x) => x.log());
  fails(
    () => detectAnomaly(() => logs.forward(leaf(-1))),
    /^AnomalyError: log in Apply "1" made a NaN from finite values/,
  );
  const overflows = inside(
    (x) => x.exp().add(1),
    (x) => x.div(x),
  );
  fails(
    () => detectAnomaly(() => overflows.forward(leaf(1000))),
    /div in Apply "1" made a NaN from an infinity that came from exp in Apply "0"/,
  );
});

test("backward, it names the operator whose gradient it is", () => {
  const norm = inside((x) => x.square().sum().sqrt());
  fails(
    () => detectAnomaly(() => norm.forward(leaf([0, 0])).backward()),
    /The gradient of (mul|pow) in Apply "0" made a NaN/,
  );
});

test("a NaN from outside is traced to the input or the parameter", () => {
  const model = new nn.Sequential(new nn.Linear(2, 1));
  fails(() => detectAnomaly(() => model.forward(tensor([[NaN, 0]]))), /given a NaN in input 0/);
  model.parameters()[0].detach().fill_(NaN);
  fails(() => detectAnomaly(() => model.forward(tensor([[1, 0]]))), /given a NaN in "0.weight"/);
});

test("an update in place is watched too", () => {
  const x = leaf(1);
  x.grad = tensor(Infinity, { dtype: "float64" });
  fails(() => detectAnomaly(() => new optim.Adam([x]).step()), /adam made a NaN from an infinity/);
});

test("masks pass, and the mode ends with its function", () => {
  const x = leaf([1, 2]);
  const masked = () => x.maskedFill(tensor([true, false]), -Infinity).softmax(0);
  holds(detectAnomaly(masked), [0, 1]);
  detectAnomaly(() => masked().sum().add(x.mul(0).norm()).backward());
  holds(x.grad, [0, 0]);
  fails(() => detectAnomaly(() => leaf(-1).sqrt()), /sqrt made a NaN/);
  holds(leaf(-1).sqrt(), NaN);
  fails(() => detectAnomaly(async () => 0), /synchronous/);
});

test.run();
