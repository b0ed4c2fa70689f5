// Decoding with a KVCache equals the full forward pass, and a cache that is misused says so.

import fc from "fast-check";
import {
  cat,
  compile,
  F,
  full,
  grad,
  manualSeed,
  nn,
  noGrad,
  profile,
  rand,
  randn,
  type Tensor,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, wrong } from "../autograd/support";
import { assertClose } from "../pytorch/harness/compare";
import { modes } from "../pytorch/harness/modes";

const test = suite("decoding");
const dtype = "float64";

test.before.each(() => void manualSeed(0));

const problems = fc.record({
  numKvHeads: fc.integer({ min: 1, max: 3 }),
  group: fc.integer({ min: 1, max: 3 }),
  positions: fc.constantFrom("none", "halves", "interleaved", "alibi", "learned", "sinusoidal"),
  normFirst: fc.boolean(),
  batch: fc.constantFrom([], [1], [2]),
  padded: fc.boolean(),
  // Enough to make the cache grow twice.
  sizes: fc.array(fc.oneof(fc.constant(1), fc.nat(14)), { minLength: 2, maxLength: 6 }),
  spare: fc.nat(20),
});

for (const [name, { mode }] of Object.entries(modes)) {
  test(`any chunks give what the whole sequence gives (${name})`, () => {
    const property = fc.property(problems, (problem) => {
      const { numKvHeads, group, normFirst, batch, padded, sizes, spare } = problem;
      const heads = numKvHeads * group;
      const length = sizes.reduce((sum, size) => sum + size);
      const relative = {
        halves: new nn.RotaryEmbedding(4),
        interleaved: new nn.RotaryEmbedding(2, { interleaved: true }),
        alibi: new nn.ALiBi(heads, { dtype }),
      }[problem.positions];
      const absolute = {
        learned: new nn.LearnedPositionalEmbedding(length + 1, 3, { dtype }),
        sinusoidal: new nn.SinusoidalPositionalEncoding(3),
      }[problem.positions];
      const settings = { numKvHeads, headDim: 4, normFirst, isCausal: true, positions: relative };
      const blocks = [0, 1].map(() => new nn.TransformerBlock(3, heads, { ...settings, dtype }));
      const keyPaddingMask = padded ? rand([...batch, length]).lt(0.3) : null;
      const run = (x: Tensor, caches: nn.KVCache[] = []) =>
        blocks.reduce(
          (y, block, i) => block.forward(y, { keyPaddingMask, cache: caches[i] }),
          absolute?.forward(x, { offset: caches[0]?.position }) ?? x,
        );

      const x = randn([...batch, length, 3], { dtype });
      const caches = blocks.map(() => new nn.KVCache(Math.max(length + spare, 1)));
      const step = mode((tokens: Tensor) => run(tokens, caches));
      noGrad(() => {
        const parts = x.split(sizes, -2).map((tokens) => step(tokens));
        assertClose(cat(parts, -2), run(x), "output");
      });
      assert.is(caches[1].length, length);
    });
    fc.assert(property, { seed: 1, numRuns: name === "eager" ? 50 : 6 });
  });

  test(`a full cache refuses more, and is as new after a reset (${name})`, () => {
    const layer = new nn.GroupedQueryAttention(4, 2, { isCausal: true });
    const cache = new nn.KVCache(3);
    const step = mode((x: Tensor) => layer.forward(x, { cache }));
    for (const batch of [1, 1, 2, 1]) {
      for (let i = 0; i < 3; i++) step(full([batch, 1, 4], NaN));
      fails(() => step(randn([batch, 1, 4])), /KVCache is full: it holds 3 of at most 3 tokens/);
      assert.is(cache.length, 3);
      cache.reset();
      const x = randn([batch, 3, 4]);
      const parts = x.split(1, 1).map((token) => step(token));
      assertClose(cat(parts, 1), layer.forward(x), "output");
      cache.reset();
    }
  });

  test(`gradients reach the latest tokens, and no earlier ones (${name})`, () => {
    const [q, k, v] = [0, 1, 2].map(() => randn([2, 5, 3], { dtype, requiresGrad: true }));
    const cache = new nn.KVCache(8);
    const attend = mode((x: Tensor[]) => cache.attend(x[0], x[1], x[2], { isCausal: true }));
    attend([q, k, v].map((x) => x.slice(1, 0, 3)));
    const latest = attend([q, k, v].map((x) => x.slice(1, 3)));
    const whole = F.scaledDotProductAttention(q, k, v, { isCausal: true }).slice(1, 3);
    const [found, wanted] = [latest, whole].map((y) => grad(y.square().sum(), [q, k, v]));
    for (const i of [0, 1, 2]) {
      assertClose(found[i].slice(1, 3), wanted[i].slice(1, 3), "gradient");
      holds(found[i].slice(1, 0, 3).abs().sum(), 0);
    }
  });
}

test("one trace serves every position, also after an eager prompt and after a reset", () => {
  const positions = new nn.RotaryEmbedding(2);
  const layer = new nn.GroupedQueryAttention(4, 2, { isCausal: true, positions });
  const cache = new nn.KVCache(40);
  let traces = 0;
  const step = compile((x: Tensor) => (traces++, layer.forward(x, { cache })));
  for (const prompt of [3, 7]) {
    const x = randn([1, 40, 4]);
    cache.reset();
    noGrad(() => {
      const first = layer.forward(x.slice(1, 0, prompt), { cache });
      const tokens = x.slice(1, prompt).split(1, 1);
      assertClose(cat([first, ...tokens.map((each) => step(each))], 1), layer.forward(x), "output");
    });
  }
  assert.is(traces, 1);
});

test("a compiled function may reset a cache, make one, or keep the one that it made", () => {
  const layer = new nn.GroupedQueryAttention(4, 2, { isCausal: true }).requiresGrad_(false);
  const decode = (x: Tensor, cache: nn.KVCache) =>
    cat(
      x.split(2, 0).map((tokens) => layer.forward(tokens, { cache })),
      0,
    );
  const outer = new nn.KVCache(4);
  const resetting = compile((x: Tensor) => (outer.reset(), decode(x, outer)));
  const making = compile((x: Tensor) => decode(x, new nn.KVCache(4)));
  let kept: nn.KVCache;
  const keeping = compile((x: Tensor) => decode(x, (kept ??= new nn.KVCache(12))));
  const inputs = [0, 1, 2].map(() => randn([4, 4]));
  for (const x of inputs) {
    assertClose([resetting(x), making(x)], [layer.forward(x), layer.forward(x)], "output");
  }
  assertClose(cat(inputs.map((x) => keeping(x))), layer.forward(cat(inputs)), "output");
});

test("an eager step copies nothing that the cache holds", () => {
  const cache = new nn.KVCache(4096);
  const attend = (x: Tensor) => cache.attend(x, x, x, { isCausal: true });
  attend(randn([2, 100, 8]));
  const token = randn([2, 1, 8]);
  const { events } = profile(() => attend(token));
  const large = events.filter(({ inputs }) => inputs.some((spec) => /\d{3}, 8\]/.test(spec)));
  assert.equal(
    large.map(({ kernel }) => kernel),
    ["attention"],
  );
  assert.match(large[0].inputs[1], "[2, 128, 8]");
});

test("without isCausal, new tokens see each other too", () => {
  const x = randn([5, 3]);
  const cache = new nn.KVCache(8);
  const [, latest] = x.split([2, 3]).map((part) => cache.attend(part, part, part));
  assertClose(latest, F.scaledDotProductAttention(x.slice(0, 2), x, x), "output");
});

test("misuse is refused, and leaves the cache as it was", () => {
  const [layer, other] = [0, 1].map(() => new nn.GroupedQueryAttention(4, 2));
  const cache = new nn.KVCache(8);
  const x = randn([1, 2, 4]);
  layer.forward(x, { cache });
  fails(() => new nn.KVCache(0), /KVCache expects maxLength to be an integer of at least 1/);
  fails(() => layer.forward(x, { cache: wrong([]) }), /expects cache to be a KVCache/);
  fails(() => other.forward(x, { cache }), /holds the keys of another layer/);
  fails(
    () => layer.forward(randn([3, 2, 4]), { cache }),
    /keys \[1, 2, 2, 2\] .* until it is reset/,
  );
  fails(
    () => layer.forward(x, { cache, keyPaddingMask: randn([1, 2]) }),
    /keyPaddingMask to have a column for each of the 4 keys/,
  );
  fails(() => cache.attend(randn([1, 4]), x, x), /a query for each new key/);
  fails(() => compile((y: Tensor) => y.add(cache.length))(x), /Use its position/);
  assert.is(cache.length, 2);
});

test.run();
