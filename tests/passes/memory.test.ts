// Plans that hold less: activations that are computed again, and logits in chunks.

import {
  arange,
  checkpoint,
  compile,
  F,
  fit,
  manualSeed,
  nn,
  noGrad,
  optim,
  profile,
  rand,
} from "gradsmith";
import { randint, randn, setBackend, trace, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { planner } from "../../passes/plan/compile";
import { layOut } from "../../passes/plan/memory";
import { fails, wrong } from "../autograd/support";
import { bitsOf, rejects } from "../train/support";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("memory of plans");

const repeated = (count: number, make: () => nn.Module[]) =>
  new nn.Sequential(...Array.from({ length: count }, make).flat());

const deepModels = {
  transformer: () => ({
    model: repeated(8, () => [new nn.TransformerBlock(16, 2, { dropout: 0.1 })]),
    x: randn([4, 12, 16]),
  }),
  convolutions: () => ({
    model: repeated(16, () => [
      new nn.Conv2d(4, 4, 3, { padding: 1 }),
      new nn.BatchNorm2d(4),
      new nn.ReLU(),
    ]),
    x: randn([2, 4, 8, 8]),
  }),
};

const arenaOf = (step: (x: Tensor) => unknown, x: Tensor, recompute: boolean) =>
  layOut(planner({ recompute })(trace(step, [x])).graph).arenaBytes;

for (const [name, make] of Object.entries(deepModels)) {
  test(`recompute gives the same bits from a third of the arena: ${name}`, () => {
    const [less, usual] = [true, false].map((recompute) => {
      manualSeed(0);
      const { model, x } = make();
      const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
      const step = (input: Tensor) => {
        optimizer.zeroGrad();
        model.forward(input).square().mean().backward();
        optimizer.step();
      };
      const compiled = compile(step, { recompute });
      [x, x.neg()].forEach((input) => compiled(input));
      return { bits: bitsOf(model), bytes: arenaOf(step, x, recompute) };
    });
    assert.is(less.bits, usual.bits);
    assert.ok(less.bytes <= usual.bytes / 3, `${less.bytes} of ${usual.bytes} bytes`);
  });
}

test("checkpoints shrink the arena of a plan", () => {
  const { model, x } = deepModels.transformer();
  const step = (wrap: typeof checkpoint) => (input: Tensor) =>
    model
      .children()
      .reduce((h, block) => wrap((k) => block.forward(k), h), input)
      .sum()
      .backward();
  const [less, usual] = [checkpoint, (fn, h) => fn(h)].map((wrap) => arenaOf(step(wrap), x, false));
  assert.ok(less <= usual / 3, `${less} of ${usual} bytes`);
});

test("fit recomputes, whether it traces once or records each step", async () => {
  for (const loss of [F.mseLoss, (y: Tensor, target: Tensor) => F.mseLoss(y, target)]) {
    const results = [];
    for (const recompute of [true, false]) {
      manualSeed(0);
      const model = repeated(8, () => [new nn.Linear(4, 4), new nn.GELU()]);
      const batch = [randn([64, 4]), randn([64, 4])];
      // This backend computes nothing, and so sees each product on its way to the next.
      let products = 0;
      await setBackend({ name: "counting", kernels: { linear: () => (products++, false) } });
      const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
      await fit(model, [batch, batch], loss, optimizer, { recompute, progress: false });
      results.push({ bits: bitsOf(model), products });
    }
    assert.is(results[0].bits, results[1].bits);
    assert.ok(results[0].products > results[1].products);
  }
});

test("recompute is a flag, and needs a compiled step", async () => {
  fails(
    () => compile(() => 0, { recompute: wrong(3) }),
    /compile expects recompute to be true or false/,
  );
  const model = new nn.Linear(1, 1);
  const options = { recompute: true, compile: false };
  await rejects(
    fit(model, [], F.mseLoss, new optim.SGD(model.parameters()), options),
    /use checkpoint\(\)/,
  );
});

const [BATCH, LENGTH, WIDTH, CLASSES] = [3, 215, 4, 6600];

type Loss = (logits: Tensor, labels: Tensor) => Tensor;
const flat = (logits: Tensor, labels: Tensor, options = {}) =>
  F.crossEntropy(logits.reshape([-1, CLASSES]), labels.flatten(), options);
const shift = (logits: Tensor, labels: Tensor): [Tensor, Tensor] => [
  logits.narrow(1, 0, LENGTH - 1),
  labels.narrow(1, 1, LENGTH - 1),
];

/** Checks a compiled step against an eager one, and gives the most rows of logits that a loss read. */
function mostRows(loss: Loss, change?: (head: nn.Linear, table: nn.Embedding) => void): number {
  const [table, head] = [new nn.Embedding(CLASSES, WIDTH), new nn.Linear(WIDTH, CLASSES)];
  const model = new nn.Sequential(table, head);
  change?.(head, table);
  const tokens = randint(CLASSES, [BATCH, LENGTH]);
  const labels = tokens.maskedFill(rand([BATCH, LENGTH]).lt(0.2), -100);
  const step = (x: Tensor, y: Tensor) => {
    model.zeroGrad();
    const value = loss(model.forward(x), y);
    value.backward();
    return [value, ...model.parameters().flatMap(({ grad }) => grad?.mul(BATCH * LENGTH) ?? [])];
  };
  const compiled = compile(step);
  let actual: Tensor[];
  const { events } = profile(() => (actual = compiled(tokens, labels)));
  assertSame(actual, step(tokens, labels));
  const losses = events.filter(({ kernel }) => kernel === "crossEntropy");
  return Math.max(...losses.map(({ inputs }) => Number(/\[(\d+)/.exec(inputs[0])[1])));
}

const chunked: Record<string, Parameters<typeof mostRows>> = {
  "a plain loss": [flat],
  "a shift, with a tied weight": [
    (...args) => flat(...shift(...args)),
    (head, table) => (head.weight = table.weight),
  ],
  "a shift, smoothing and weights, with the classes second": [
    (...args) => {
      const [logits, labels] = shift(...args);
      const weight = arange(CLASSES).remainder(3).add(1).to("float32");
      return F.crossEntropy(logits.transpose(1, 2), labels, { labelSmoothing: 0.1, weight });
    },
  ],
  "an adapter on the last layer, and capped logits": [
    (logits, labels) => flat(...shift(logits.tanh().mul(3), labels)),
    (head) => noGrad(() => nn.lora.apply(head, 2).lora.up.normal_()),
  ],
};

for (const [name, args] of Object.entries(chunked)) {
  test(`logits come in chunks for ${name}`, () => assert.is(mostRows(...args), 323));
}

test("logits stay whole where their gradient needs the loss, or rows are mixed", () => {
  assert.is(
    mostRows((logits, labels) => flat(logits, labels).sqrt()),
    BATCH * LENGTH,
  );
  assert.is(
    mostRows((logits, labels) => flat(logits.sub(logits.mean(1, { keepDim: true })), labels)),
    BATCH * LENGTH,
  );
});

test.run();
