// What no PyTorch fixture shows of attention and transformers: memory, copies and error messages.

import { F, manualSeed, nn, profile, randn, zeros, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, wrong } from "../autograd/support";
import { assertClose, exactly } from "../pytorch/harness/compare";
import { modes } from "../pytorch/harness/modes";

const test = suite("transformers");
const small = { dimFeedforward: 3, dropout: 0 };

test.before.each(() => void manualSeed(0));

for (const [name, { mode }] of Object.entries(modes)) {
  test(`no layer holds a matrix of scores until its weights are read (${name})`, () => {
    const length = 11;
    const padding = zeros([length], { dtype: "bool" });
    const attention = new nn.MultiheadAttention(4, 2, { dropout: 0.1 });
    const encoder = new nn.TransformerEncoderLayer(4, 2, small);
    const block = new nn.TransformerBlock(4, 2, { isCausal: true, positions: new nn.ALiBi(2) });
    const holdsScores = (fn: (x: Tensor) => Tensor) => {
      const step = mode((x: Tensor) => fn(x).sum().backward());
      return profile(() => step(randn([length, 4]))).events.some(({ inputs }) =>
        inputs.some((spec) => spec.includes(`${length}, ${length}`)),
      );
    };
    assert.not(holdsScores((x) => attention.forward(x, x, x)[0]));
    assert.ok(holdsScores((x) => attention.forward(x, x, x)[1]));
    assert.not(
      holdsScores((x) => encoder.forward(x, { isCausal: true, srcKeyPaddingMask: padding })),
    );
    assert.not(holdsScores((x) => block.forward(x, { keyPaddingMask: padding })));
  });
}

test("the weights of MultiheadAttention are those that dropout left", () => {
  const layer = new nn.MultiheadAttention(3, 1, { dropout: 0.5, bias: false });
  const x = randn([6, 3]);
  const [output, weights] = layer.forward(x, x, x);
  assert.ok(weights.eq(0).any().item());
  const values = F.linear(x, layer.inProjWeight.slice(0, 6));
  assertClose(output, layer.outProj.forward(weights.matmul(values)), "output");
});

test("isCausal needs no mask", () => {
  const model = new nn.Transformer({ dModel: 4, nhead: 2, numEncoderLayers: 1, ...small });
  const [src, tgt] = [randn([3, 2, 4]), randn([3, 2, 4])];
  const mask = nn.Transformer.generateSquareSubsequentMask(3);
  assertClose(
    model.forward(src, tgt, { srcIsCausal: true, tgtIsCausal: true, memoryIsCausal: true }),
    model.forward(src, tgt, { srcMask: mask, tgtMask: mask, memoryMask: mask }),
    "output",
  );
});

test("a block drops only in training", () => {
  const block = new nn.TransformerBlock(4, 2, { dropout: 1 });
  const x = randn([3, 4]);
  assertClose(block.forward(x), x, "output", exactly);
  const plain = new nn.TransformerBlock(4, 2);
  plain.loadStateDict(block.stateDict());
  assertClose(block.eval().forward(x), plain.forward(x), "output", exactly);
});

class Extended extends nn.TransformerEncoderLayer {
  after = new nn.Residual(new nn.Linear(4, 4), new nn.BatchNorm1d(4));
  more = new nn.ModuleList([new nn.Linear(4, 4)]);
  named = new nn.ModuleDict({ same: this.more.at(0) });

  constructor() {
    super(4, 2, { ...small, activation: new nn.PReLU() });
  }

  forward(x: Tensor, options: object = {}): Tensor {
    return this.named.get("same").forward(this.after.forward(super.forward(x, options)));
  }
}

test("a stack copies its layer whole, or calls a function for each", () => {
  const layer = new Extended();
  layer.linear1.requiresGrad_(false);
  layer.after.eval();
  const stack = new nn.TransformerEncoder(layer, 2);
  const x = randn([3, 4]);
  assertClose(stack.layers.at(1).stateDict(), layer.stateDict(), "state", exactly);
  assertClose(stack.forward(x), layer.forward(layer.forward(x)), "output", exactly);
  const all = [...layer.parameters(), ...stack.parameters()];
  assert.is(new Set(all.map((each) => each.data())).size, 3 * layer.parameters().length);
  assert.not(stack.layers.at(0).linear1.weight.requiresGrad);

  const [a, b] = new nn.TransformerEncoder(() => new Extended(), 2).layers;
  assert.not.equal(a.linear1.weight.toArray(), b.linear1.weight.toArray());
});

test("wrong settings are refused", () => {
  const grouped = (options: object) => () => new nn.GroupedQueryAttention(8, 4, options);
  fails(grouped({ numKvHeads: 3 }), /numKvHeads to divide its 4 heads, got 3/);
  fails(grouped({ positions: new nn.RotaryEmbedding(8) }), /at most its headDim, 2, got 8/);
  fails(grouped({ positions: new nn.ALiBi(2) }), /an ALiBi for its 4 heads, got 2/);
  fails(grouped({ positions: "rotary" }), /a RotaryEmbedding or an ALiBi, got "rotary"/);
  fails(grouped({ causal: true }), /has no option "causal"/);
  fails(() => new nn.GroupedQueryAttention(8, 3), /a multiple of its 3 heads, got 8/);
  fails(() => new nn.RotaryEmbedding(3), /dim to be even, got 3/);
  fails(() => new nn.ALiBi(0), /numHeads to be an integer of at least 1/);
  fails(() => new nn.FeedForward(2, 2, { activation: wrong("swiglu") }), /one of "relu", "gelu"/);
  fails(() => new nn.TransformerBlock(4, 2, { norm: wrong("batch") }), /one of "layer", "rms"/);
  fails(() => new nn.TransformerEncoder(wrong({}), 2), /TransformerEncoder expects modules/);
  fails(() => new nn.Transformer(wrong(512)), /Transformer expects an options object/);
});

test("wrong inputs are refused", () => {
  const x = randn([2, 3, 4]);
  const block = new nn.TransformerBlock(4, 2);
  fails(
    () => block.forward(randn([2, 3, 5])),
    /TransformerBlock expects a shape \[..., length, 4\]/,
  );
  fails(() => block.forward(x.to("int64")), /TransformerBlock expects float32 or float64/);
  fails(() => block.forward(x, { attnMask: randn([2, 3, 3]) }), /\[3, 3\] or \[2, 2, 3, 3\]/);
  fails(
    () => block.forward(x, { attnMask: randn([4, 4]) }),
    /mask that broadcasts to \[2, 2, 3, 3\]/,
  );
  fails(() => block.forward(x, { keyPaddingMask: randn([3, 2]) }), /"self_attn" .* shape \[2, 3\]/);
  fails(() => block.forward(x, { attnMask: zeros([3, 3]).to("int32") }), /bool or a float/);
  fails(() => new nn.FeedForward(3, 2).forward(x), /FeedForward expects a shape \[..., 3\]/);
  const rotary = new nn.RotaryEmbedding(4);
  fails(() => rotary.forward(randn([3, 2])), /at least 4/);
  fails(() => rotary.forward(x, { offset: -1 }), /offset to be an integer of at least 0/);
  fails(() => rotary.forward(x, { offset: zeros([]) }), /an offset of an integer dtype/);
  fails(() => rotary.forward(x, { offset: zeros([3]).to("int64") }), /broadcasts to \[2\]/);
  fails(() => new nn.LearnedPositionalEmbedding(2, 4).forward(x), /position 2 .* for 2 tokens/);
});

test.run();
