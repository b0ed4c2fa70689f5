// What no PyTorch fixture shows: collections, the summary, random layers and error messages.

import {
  compile,
  F,
  manualSeed,
  nn,
  noGrad,
  ones,
  profile,
  randn,
  tensor,
  zeros,
  type Tensor,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, leaf, wrong } from "../autograd/support";
import { modes } from "../pytorch/harness/modes";

const test = suite("layer library");

class Stack extends nn.Module {
  blocks = new nn.ModuleList();

  forward(x: Tensor): Tensor {
    for (const block of this.blocks) x = block.forward(x);
    return x;
  }
}

test("a ModuleList renumbers its modules, and a compiled function follows", () => {
  const model = new Stack();
  const run = compile(model);
  const x = tensor([-3, 9]);
  holds(run(x), [-3, 9]);
  model.blocks.append(new nn.ReLU6());
  holds(run(x), [0, 6]);
  model.blocks.insert(0, new nn.PReLU({ init: -1 }));
  holds(run(x), [3, 6]);
  model.blocks.set(-1, new nn.Softshrink(1));
  holds(run(x), [2, 8]);
  assert.equal(Object.keys(model.stateDict()), ["blocks.0.weight"]);
  assert.instance(model.blocks.pop(0), nn.PReLU);
  holds(run(x), [-2, 8]);
  fails(() => model.blocks.at(1), /IndexError: ModuleList: index 1 is out of range for 1 modules/);
  fails(() => model.blocks.forward(), /ModuleList has no forward/);
  fails(() => new nn.ModuleList(wrong(new nn.ReLU())), /ModuleList expects an array of modules/);
});

test("a ModuleDict keeps its order, and refuses names that a state dict could not hold", () => {
  const dict = new nn.ModuleDict<nn.Layer>([["b", new nn.PReLU()]]).update({ a: new nn.Swish() });
  assert.equal(Object.keys(dict.stateDict()), ["b.weight", "a.beta"]);
  const run = compile((x: Tensor) => dict.get("b").forward(x));
  holds(run(tensor([-4])), [-1]);
  dict.set("b", new nn.PReLU({ init: 2 }));
  holds(run(tensor([-4])), [-8]);
  assert.instance(dict.pop("b"), nn.PReLU);
  assert.equal([dict.keys(), dict.size, dict.has("b")], [["a"], 1, false]);
  fails(() => dict.get("b"), /ModuleDict has no module "b". It has a/);
  fails(() => dict.set("a.b", new nn.ReLU()), /has no dot/);
});

test("the summary counts shared parameters once, runs no kernel and changes nothing", () => {
  const shared = new nn.Linear(32, 32);
  const model = new nn.Sequential({
    body: new nn.Sequential(shared, new nn.BatchNorm1d(32).requiresGrad_(false)),
    again: shared,
    drop: new nn.Dropout().eval(),
    head: new nn.Linear(32, 2),
  });
  const [x, before] = [randn([1, 32]), JSON.stringify(model.stateDict())];
  let table = "";
  const { events } = profile(() => (table = String(nn.summary(model, x))));
  assert.equal(table.split("\n"), [
    "layer   type         output shape  parameters  trainable",
    "------  -----------  ------------  ----------  ---------",
    "body    Sequential   [1, 32]            1,120      1,056",
    "body.0  Linear       [1, 32]            1,056      1,056",
    "body.1  BatchNorm1d  [1, 32]               64          0",
    "drop    Dropout      [1, 32]                0          0",
    "head    Linear       [1, 2]                66         66",
    "------  -----------  ------------  ----------  ---------",
    "total   Sequential   [1, 2]             1,186      1,122",
  ]);
  assert.equal(events, []);
  fails(() => nn.summary(model, ones([1, 3])), /Linear "body.0" expects 32 input features/);
  assert.is(JSON.stringify(model.stateDict()), before);
  assert.equal(
    model.children().map(({ training }) => training),
    [true, true, false, true],
  );
  assert.equal(nn.summary(new nn.GRUCell(2, 3), [ones([4, 2])]).rows[0].outputShapes, [[4, 3]]);
});

for (const [name, { mode }] of Object.entries(modes)) {
  test(`Dropout1d and Dropout2d drop whole channels (${name})`, () => {
    manualSeed(0);
    for (const [layer, shape] of [
      [new nn.Dropout1d(0.75), [400, 4]],
      [new nn.Dropout2d(0.75), [20, 20, 2, 2]],
    ] as const) {
      const sums = mode((x: Tensor) => layer.forward(x))(ones(shape))
        .reshape([400, 4])
        .sum(1);
      assert.equal(new Set(sums.data()), new Set([0, 16]));
      assert.ok(Math.abs(sums.mean().item() - 4) < 1.2);
    }
  });
}

test("embeddings start with a padding row of zeros, or from given weights", () => {
  holds(new nn.Embedding(3, 2, { paddingIdx: -1 }).forward(labels([2])), [[0, 0]]);
  const table = tensor([
    [1, 2],
    [3, 4],
  ]);
  const frozen = nn.Embedding.fromPretrained(table, { paddingIdx: 1 });
  holds(frozen.forward(labels([1])), [[3, 4]]);
  assert.equal(
    [String(frozen), frozen.weight.requiresGrad],
    ["Embedding(2, 2, { paddingIdx: 1 })", false],
  );
  assert.ok(nn.Embedding.fromPretrained(table, { freeze: false }).weight.requiresGrad);
  holds(F.oneHot(labels([2, 0])), [
    [0, 0, 1],
    [1, 0, 0],
  ]);
});

test("outputSize chooses among the sizes that a transposed convolution can give", () => {
  const [layer, x] = [new nn.ConvTranspose2d(1, 1, 3, { stride: 2 }), randn([1, 1, 2, 2])];
  const padded = F.convTranspose2d(x, layer.weight, layer.bias, {
    stride: 2,
    outputPadding: [1, 0],
  });
  assert.ok(layer.forward(x, { outputSize: [6, 5] }).equal(padded));
  assert.ok(layer.forward(x, { outputSize: padded.shape }).equal(padded));
  fails(() => layer.forward(x, { outputSize: [7, 5] }), /an outputSize of 5 to 6 by 5 to 6/);
});

test("a perfect fit has a gradient of zero for rmseLoss", () => {
  const x = leaf([1, 2]);
  F.rmseLoss(x, x.detach()).backward();
  assert.not.ok(x.grad.any().item());
});

test("binaryCrossEntropy refuses what is no probability, eagerly and compiled", () => {
  const [fine, logits] = [tensor([0.5, 0.5]), tensor([0.5, 1.5])];
  fails(() => F.binaryCrossEntropy(logits, fine), /an input from 0 to 1 .* got 1.5/);
  fails(() => F.binaryCrossEntropy(fine, logits), /a target from 0 to 1, got 1.5/);
  const compiled = compile(new nn.BCELoss());
  fails(() => compiled(logits, fine), /ArgumentError: .*an input from 0 to 1/);
  fails(() => compiled(fine, logits), /ArgumentError: .*a target from 0 to 1/);

  const weight = tensor([0.5, 0.5], { requiresGrad: true });
  const descend = compile((target: Tensor) => {
    F.binaryCrossEntropy(weight, target).backward();
    noGrad(() => weight.sub_(weight.grad!));
  });
  fails(() => descend(logits), /a target from 0 to 1/);
  assert.equal(weight.toArray(), [0.5, 0.5]);
});

test("padSequence pads to the longest, on either side, and passes gradients on", () => {
  const { padSequence } = nn.utils.rnn;
  const short = tensor([4], { requiresGrad: true });
  const padded = padSequence([tensor([1, 2, 3]), short]);
  assert.equal(padded.flatten().toArray(), [1, 4, 2, 0, 3, 0]);
  padded.square().sum().backward();
  assert.equal(short.grad?.toArray(), [8]);
  const options = { batchFirst: true, paddingValue: -1, paddingSide: "left" } as const;
  const left = compile((...xs: Tensor[]) => padSequence(xs, options));
  assert.equal(
    left(ones([1, 1]), zeros([2, 1]))
      .flatten()
      .toArray(),
    [-1, 1, 0, 0],
  );
  fails(() => padSequence([ones([1, 2]), ones([1, 3])]), /differ only in dimension 0/);
  fails(() => padSequence([]), /one or more tensors/);
});

test("errors name the layer, what it expected and what it found", () => {
  const x = zeros([2, 3]);
  fails(() => new nn.Embedding(4, 2).forward(labels([7])), /Embedding: index 7 .* for 4 rows/);
  fails(() => F.oneHot(labels([3]), 3), /oneHot: label 3 is out of range for 3 classes/);
  fails(() => F.nllLoss(x, labels([0, 5])), /nllLoss: label 5 is out of range for 3 classes/);
  fails(
    () => F.l1Loss(zeros([2, 1]), zeros([2])),
    /l1Loss expects an input and a target of one shape/,
  );
  fails(() => new nn.Residual(new nn.Linear(3, 1)).forward(x), /Residual .* \[2, 3\] and \[2, 1\]/);
  fails(() => new nn.Sum().forward(x), /Sum expects at least one layer/);
  fails(() => new nn.GlobalMaxPool2d().forward(x), /GlobalMaxPool2d.* height, width/);
  fails(() => new nn.LeakyReLU(wrong({ slope: 1 })), /no option "slope".*negativeSlope/);
  fails(
    () => new nn.Hardtanh(wrong(-2)),
    /Hardtanh expects an options object \{ minVal, maxVal \}/,
  );
  fails(() => new nn.Upsample({}), /Upsample expects either size or scaleFactor/);
  fails(() => new nn.ZeroPad2d([1, 2]), /ZeroPad2d expects padding .* an array of 4/);
  fails(
    () => new nn.SeparableConv2d(2, 2, 3, wrong({ groups: 2 })),
    /SeparableConv2d has no option/,
  );
  fails(() => new nn.L1Loss(wrong({ reduction: "batchmean" })), /L1Loss expects reduction/);
  fails(() => new nn.HuberLoss({ delta: 0 }), /HuberLoss expects delta to be above 0/);
});

test.run();
