// LoRA: adapting layers, training and saving only the adapters, and merging them.

import { compile, F, manualSeed, nn, noGrad, optim, randn, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, wrong } from "../autograd/support";
import { assertClose, exactly } from "../pytorch/harness/compare";
import { modes } from "../pytorch/harness/modes";

const test = suite("LoRA");
const only = ["*.q_proj", "*.v_proj"];

function pretrained() {
  manualSeed(0);
  return new nn.Sequential(new nn.TransformerBlock(4, 2), new nn.Linear(4, 3));
}

function tuned(alpha = 6) {
  const model = nn.lora.apply(pretrained(), 2, { only, alpha });
  for (const parameter of trainable(model)) nn.init.normal_(parameter, { std: 0.3 });
  return model;
}

const trainable = (model: nn.Module) => model.parameters().filter((each) => each.requiresGrad);

test("adapting keeps the output and the keys, and freezes all but the adapters", () => {
  const [base, model] = [pretrained(), nn.lora.apply(pretrained(), 2, { only })];
  const x = randn([2, 3, 4]);
  assertClose(model.forward(x), base.forward(x), "output", exactly);
  const added = ["q", "v"].flatMap((name) =>
    ["down", "up", "scale"].map((part) => `0.self_attn.${name}_proj.lora.${part}`),
  );
  assert.equal(Object.keys(nn.lora.stateDict(model)), added);
  assert.equal(model.loadStateDict(base.stateDict(), { strict: false }), {
    missingKeys: added,
    unexpectedKeys: [],
  });
  assert.is(trainable(model).length, 4);
  assert.is(trainable(nn.lora.apply(model, 1, { only: "1" })).length, 6);
});

for (const [name, { mode }] of Object.entries(modes)) {
  test(`an adapter learns a change of its rank, and the base stays (${name})`, () => {
    manualSeed(0);
    const layer = new nn.Linear(5, 4);
    const before = layer.weight.detach().clone();
    const x = randn([16, 5]);
    const y = noGrad(() => layer.forward(x).add(x.matmul(randn([5, 1])).matmul(randn([1, 4]))));
    const optimizer = new optim.Adam(nn.lora.apply(layer, 1).parameters(), { lr: 0.1 });
    const step = mode(() => {
      optimizer.zeroGrad();
      const loss = F.mseLoss(layer.forward(x), y);
      loss.backward();
      optimizer.step();
      return loss;
    });
    const losses = Array.from({ length: 150 }, () => step().item());
    assert.ok(losses[149] < losses[0] / 1000, `the loss went from ${losses[0]} to ${losses[149]}`);
    assertClose(layer.weight, before, "weight", exactly);
  });
}

test("the saved adapters restore the model, whatever alpha it was given", () => {
  const [model, restored] = [tuned(), nn.lora.apply(pretrained(), 2, { only })];
  nn.lora.loadStateDict(restored, nn.lora.stateDict(model));
  const x = randn([3, 4]);
  assertClose(restored.forward(x), model.forward(x), "output", exactly);
});

test("a merged model is a plain one, and unmerging restores the base", () => {
  const [model, plain] = [tuned(), pretrained()];
  const run = compile(model);
  const x = randn([3, 4]);
  const wanted = noGrad(() => model.forward(x));
  assert.ok(wanted.sub(plain.forward(x)).abs().max().item() > 0.01);
  assertClose(run(x), wanted, "compiled output");

  plain.loadStateDict(nn.lora.merge(nn.lora.merge(model)).stateDict());
  assertClose([model.forward(x), run(x), plain.forward(x)], [wanted, wanted, wanted], "merged");
  assert.is(Object.keys(nn.lora.stateDict(model)).length, 6);

  nn.lora.unmerge(nn.lora.unmerge(model));
  assertClose([model.forward(x), run(x)], [wanted, wanted], "unmerged");
  const state = model.stateDict();
  for (const [key, value] of Object.entries(pretrained().stateDict())) {
    assertClose(state[key], value, key);
  }
});

test("dropout acts on the adapter alone, and only in training", () => {
  const layer = nn.lora.apply(new nn.Linear(3, 2), 1, { dropout: 1 });
  nn.init.ones_(nn.lora.stateDict(layer)["lora.up"]);
  const x = randn([2, 3]);
  const base: Tensor = F.linear(x, layer.weight, layer.bias);
  assertClose(layer.forward(x), base, "output");
  assert.ok(layer.eval().forward(x).sub(base).abs().min().item() > 0);
});

test("misuse is refused", () => {
  const { apply, loadStateDict, merge, stateDict } = nn.lora;
  const model = pretrained();
  fails(() => apply(model, 0), /rank to be an integer of at least 1, got 0/);
  fails(
    () => apply(model, 2, { only: "query" }),
    /no name matches query. The names are 0.self_attn/,
  );
  assert.is(trainable(model).length, model.parameters().length);
  fails(() => apply(wrong({}), 2), /lora.apply expects a module/);
  fails(() => apply(new nn.ReLU(), 2), /finds no Linear in ReLU/);
  fails(() => apply(new nn.LazyLinear(2), 2), /run a lazy layer first/);
  fails(() => apply(tuned(), 2), /"0.self_attn.q_proj" has an adapter already/);
  fails(() => merge(model), /finds no Adapter in Sequential/);
  fails(() => loadStateDict(merge(tuned()), stateDict(tuned())), /Call lora.unmerge/);
  fails(() => loadStateDict(apply(model, 3, { only }), stateDict(tuned())), /the shape \[3, 4\]/);
  const layer = apply(new nn.TransformerEncoderLayer(4, 2, { dimFeedforward: 2 }), 1);
  fails(() => new nn.TransformerEncoder(layer, 2), /Apply LoRA to the whole stack/);
});

test("MultiheadAttention's packed weight is adapted, for self- and cross-attention", () => {
  const attention = nn.lora.apply(new nn.MultiheadAttention(4, 2), 2, { only: "in_proj" });
  assert.equal(Object.keys(nn.lora.stateDict(attention)), ["lora.down", "lora.up", "lora.scale"]);
  const [x, memory] = [randn([3, 4]), randn([5, 4])];
  const run = () => [x, memory].map((keys) => attention.forward(x, keys, keys)[0]);
  const before = run();
  for (const parameter of trainable(attention)) nn.init.normal_(parameter, { std: 0.3 });
  const adapted = compile(run)();
  nn.lora.merge(attention);
  run().forEach((merged, i) => {
    assert.ok(merged.allclose(adapted[i], { atol: 1e-5 }));
    assert.not.ok(merged.allclose(before[i], { atol: 1e-3 }));
  });
});

test("a weight that is tied, or was replaced, is not merged", () => {
  const [embedding, head] = [new nn.Embedding(5, 3), new nn.Linear(3, 5)];
  head.weight = embedding.weight;
  const model = nn.lora.apply(new nn.Sequential(embedding, head), 1);
  fails(() => nn.lora.merge(model), /"1.lora" is tied to another layer/);
  head.weight = new nn.Parameter(randn([5, 3]));
  fails(() => nn.lora.merge(model), /Linear "1" got another weight/);
});

test.run();
