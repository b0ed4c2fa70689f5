// Weights that plans pack once.

import { cat, compile, F, nn, noGrad, profile, randn, setBackend, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("packed weights");

const isPacked = (run: () => unknown) => String(profile(run)).includes("packedLinear");

test("a plan packs a linear layer and a matrix, and follows their changes", async () => {
  const [layer, matrix] = [new nn.Linear(20, 70), randn([70, 130])];
  const forward = (x: Tensor) => layer.forward(x).relu().matmul(matrix).tanh();
  const [compiled, x] = [compile(forward), randn([2, 5, 20])];
  const check = () => noGrad(() => assertSame(compiled(x), forward(x)));
  assert.ok(isPacked(check));
  noGrad(() => [layer.weight.mul_(0.5), matrix.mul_(0.1)]);
  check();
  matrix.data().fill(0.01);
  check();
  await setBackend("wasm");
  check();
});

test("a convolution that narrows joined channels reads the pieces, at any size", () => {
  const [narrow, wide] = [8, 40].map((filters) => new nn.Conv2d(64, filters, 1));
  const join = (x: Tensor) => cat([x.relu(), x.tanh().slice(1, 0, 16), x.neg()], 1);
  const joinsOf = (forward: (x: Tensor) => Tensor) => {
    const compiled = compile(forward);
    for (const side of [5, 6, 8, 11]) {
      const x = randn([2, 24, side, side + 3]);
      narrow.weight.mul_(1.1);
      assertSame(compiled(x), forward(x));
    }
    const { events } = profile(() => compiled(randn([2, 24, 5, 8])));
    return events.filter(({ kernel }) => kernel === "cat").length;
  };
  const forwards = [
    (x: Tensor) =>
      narrow
        .forward(join(x))
        .add(x.slice(1, 0, 8))
        .relu(),
    (x: Tensor) => narrow.forward(F.maxPool2d(join(x), 3, { stride: 2 })),
    (x: Tensor) => wide.forward(join(x)),
    (x: Tensor) => narrow.forward(join(x)).mul(join(x).sum()),
  ];
  assert.equal(
    noGrad(() => forwards.map(joinsOf)),
    [0, 0, 1, 1],
  );
});

test("the projections of attention become one product, unless something tells them apart", () => {
  const layers = [128, 64, 64].map((n, i) => new nn.Linear(20, n, { bias: i !== 1 }));
  const attend = (inputs: Tensor[], change = (k: Tensor) => k) => {
    const [q, k, v] = layers
      .map((layer, i) => layer.forward(inputs[i]))
      .map((y, i) => (i === 1 ? change(y) : y).unflatten(2, [-1, 16]).transpose(1, 2));
    return F.scaledDotProductAttention(q, k, v, { enableGqa: true });
  };
  const productsOf = (forward: (x: Tensor) => Tensor) => {
    const compiled = compile(forward);
    for (const length of [5, 6, 7, 9]) {
      const x = randn([2, length, 20]);
      layers[2].weight.mul_(1.1);
      assertSame(compiled(x), forward(x));
    }
    const { events } = profile(() => compiled(randn([2, 5, 20])));
    return events.filter(({ kernel }) => kernel === "packedLinear").length;
  };
  const forwards = [
    (x: Tensor) => attend([x, x, x]),
    (x: Tensor) => attend([x, x, x.neg()]),
    (x: Tensor) => attend([x, x, x], (k) => k.relu()),
  ];
  assert.equal(
    noGrad(() => forwards.map(productsOf)),
    [1, 3, 3],
  );
});

test("a wide weight is packed even if the other factor is transposed", () => {
  const [matrix, x] = [randn([12, 300]), randn([2, 12, 5])];
  const forward = (input: Tensor) => input.transpose(1, 2).matmul(matrix);
  assert.ok(isPacked(() => noGrad(() => assertSame(compile(forward)(x), forward(x)))));
});

test("one row, a weight that may train, and one whose array is out are left as they are", () => {
  const layer = new nn.Linear(20, 70);
  const packs = (rows: number) => isPacked(() => compile(layer)(randn([rows, 20])));
  assert.equal([noGrad(() => packs(2)), noGrad(() => packs(1)), packs(2)], [true, false, false]);
  layer.weight.data();
  assert.not.ok(noGrad(() => packs(2)));
});

test("the plans of one function share their packed weights, and pack again only what has changed", () => {
  const model = new nn.Sequential(new nn.Linear(20, 70), new nn.Tanh(), new nn.Linear(70, 30));
  const run = compile(model.requiresGrad_(false));
  const packings = (rows: number) => {
    const x = randn([rows, 20]);
    const { events } = profile(() => run(x));
    assertSame(run(x), model.forward(x));
    return events.filter(({ node }) => node === undefined).length;
  };
  const both = packings(2);
  assert.equal([both > 0, packings(3), packings(4), packings(5)], [true, 0, 0, 0]);
  model.parameters()[0].mul_(2);
  assert.equal([packings(4), packings(2), packings(6)], [both / 2, 0, 0]);
});

test.run();
