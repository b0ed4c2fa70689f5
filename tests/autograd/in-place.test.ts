// Writes in place give the right gradient or an error, and never another number.

import fc from "fast-check";
import { F, grad, nn, noGrad, ones, optim, randn, tensor, zeros, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, leaf } from "./support";

const test = suite("in place");

const CHANGED = /AutogradError: The gradient of \w+ needs a tensor of shape .* changed in place/;
const SHARED = /AutogradError: \w+: an input of shape .* shares its memory/;

test("changing a value that backward needs is an error, by whatever route", () => {
  const routes: ((layer: nn.Linear) => unknown)[] = [
    ({ weight }) => noGrad(() => weight.mul_(2)),
    ({ weight }) => weight.detach().reshape([-1]).zero_(),
    ({ weight }) => (weight.data()[0] += 1),
    (layer) => layer.loadStateDict(new nn.Linear(2, 2).stateDict()),
    (layer) => new optim.SGD(layer.parameters()).step(),
    (layer) => new optim.Adam(layer.parameters()).step(),
  ];
  for (const change of routes) {
    const layer = new nn.Linear(2, 2);
    layer.weight.grad = ones([2, 2]);
    const loss = layer.forward(randn([1, 2], { requiresGrad: true })).sum();
    change(layer);
    fails(() => loss.backward(), CHANGED);
  }
});

test("converting a module counts as changing its parameters", () => {
  const norm = new nn.LayerNorm(1);
  const square = norm.weight!.square();
  norm.to("float64");
  fails(() => square.backward(), CHANGED);
});

test("an output that backward needs is guarded too", () => {
  const y = leaf([1, 2]).exp();
  fails(() => y.add_(1).sum().backward(), /gradient of exp needs/);
});

test("there is no alarm for a value that is only read, or that no wanted gradient needs", () => {
  const [x, factor] = [leaf([1, 2]), tensor([3, 4], { dtype: "float64" })];
  const product = x.mul(factor);
  factor.data();
  x.detach().zero_();
  product.add_(1).sum().backward();
  holds(x.grad, [3, 4]);

  const hidden = x.add(1);
  const dropped = F.dropout(hidden);
  hidden.mul_(5);
  holds(grad(dropped.sum(), x)[0], dropped.toArray());
});

test("writing to data() between steps is no error", () => {
  const [weight, batch] = [leaf([1]), zeros([1], { dtype: "float64" })];
  for (const value of [1, 2, 3]) {
    batch.data()[0] = value;
    weight.mul(batch).sum().backward();
  }
  holds(weight.grad, [6]);
});

test("a leaf that requires a gradient changes only inside noGrad", () => {
  const x = leaf([1, 2]);
  fails(() => x.add_(1), /add_ cannot change a leaf/);
  fails(() => x.reshape([2, 1]).zero_(), /zero_ cannot change a leaf/);
  fails(() => x.uniform_(), /uniform_ cannot change a leaf/);
  holds(x, [1, 2]);
  assert.is(
    noGrad(() => x.add_(1)),
    x,
  );
  assert.ok(x.isLeaf);
});

test("retainGrad follows a tensor through a write", () => {
  const x = leaf([1]);
  const y = x.mul(3);
  y.retainGrad();
  y.mul_(2).sum().backward();
  holds(y.grad, [1]);
  holds(x.grad, [6]);

  const z = x.mul(3);
  z.retainGrad();
  fails(() => z.reshape([]).mul_(2).backward(), SHARED);
});

test("a tensor that was written to through its reshape refuses to give a gradient", () => {
  const x = leaf([1]);
  const y = x.mul(3);
  y.reshape([]).mul_(2);
  holds(y, [6]);
  fails(() => y.backward(), SHARED);
  fails(() => y.sum(), SHARED);
  fails(() => y.add_(1), /add_: an input/);
  fails(() => grad(x.sum(), y), SHARED);

  const total = zeros([1], { dtype: "float64" });
  total.reshape([]).add_(x.sum());
  fails(() => total.mul(2), SHARED);
  holds(total.detach().mul(2), [2]);
});

test("a detached tensor stays a constant when its source is written to", () => {
  const x = leaf([1]);
  const y = x.mul(3);
  const constant = y.detach();
  y.mul_(2);
  y.mul(constant).sum().backward();
  holds(x.grad, [36]);
});

test("what PyTorch would make a view is a copy, and refuses writes", () => {
  const x = zeros([2, 3]);
  const copies = [x.t(), x.slice(0, 1), x.select(0, 0), x.narrow(1, 0, 1), x.expand([2, 2, 3])];
  for (const copy of copies) {
    for (const alias of [copy, copy.flatten(), copy.detach()]) {
      fails(() => alias.fill_(1), /fill_ would change only a copy/);
    }
    copy.clone().fill_(1);
  }
  assert.is(x.sum().item(), 0);
});

/** A value and its derivative. Tensors that share memory share one, so it follows every write. */
interface Cell {
  value: number;
  slope: number;
}

const arithmetic = {
  add: (a: Cell, b: Cell) => ({ value: a.value + b.value, slope: a.slope + b.slope }),
  sub: (a: Cell, b: Cell) => ({ value: a.value - b.value, slope: a.slope - b.slope }),
  mul: (a: Cell, b: Cell) => ({
    value: a.value * b.value,
    slope: a.slope * b.value + a.value * b.slope,
  }),
};
const actions = ["add", "sub", "mul", "add_", "sub_", "mul_", "copy_", "zero_", "reshape"] as const;

test("any program of writes and reshapes agrees with forward differentiation, or throws", () => {
  const counts = { agreed: 0, refused: 0 };
  const step = fc.tuple(fc.constantFrom(...actions), fc.nat(), fc.nat());
  const check = (steps: [(typeof actions)[number], number, number][]) => {
    const x = leaf([2]);
    const tensors: Tensor[] = [x.mul(1), tensor([3], { dtype: "float64" })];
    const cells: Cell[] = [
      { value: 2, slope: 1 },
      { value: 3, slope: 0 },
    ];
    for (const [action, first, second] of steps) {
      const [i, j] = [first % cells.length, second % cells.length];
      const [a, b] = [tensors[i], tensors[j].reshape(tensors[i].shape)];
      if (action === "reshape") {
        tensors.push(a.reshape(a.ndim === 0 ? [1] : []));
        cells.push(cells[i]);
      } else if (action === "add" || action === "sub" || action === "mul") {
        tensors.push(a[action](b));
        cells.push(arithmetic[action](cells[i], cells[j]));
      } else {
        if (action === "zero_") a.zero_();
        else a[action](b);
        const pure = arithmetic[action.slice(0, -1) as "add"];
        const copied = action === "copy_" ? cells[j] : { value: 0, slope: 0 };
        Object.assign(cells[i], pure?.(cells[i], cells[j]) ?? copied);
      }
    }
    const which = steps[0][2] % cells.length;
    const [dx] = grad(tensors[which].add(x).sum(), x);
    return dx.item() === cells[which].slope + 1 && tensors[which].item() === cells[which].value;
  };
  const property = fc.property(fc.array(step, { minLength: 1, maxLength: 5 }), (steps) => {
    try {
      return check(steps) && ++counts.agreed > 0;
    } catch (error) {
      return (CHANGED.test(String(error)) || SHARED.test(String(error))) && ++counts.refused > 0;
    }
  });
  fc.assert(property, { numRuns: 2000, seed: 1, unbiased: true });
  assert.ok(counts.agreed > 4 * counts.refused && counts.refused > 0, JSON.stringify(counts));
});

test.run();
