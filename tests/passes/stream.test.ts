import fc from "fast-check";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import {
  cat,
  compileStream,
  F,
  getBackend,
  manualSeed,
  nn,
  noGrad,
  randn,
  setBackend,
  zeros,
  type Tensor,
} from "../../src";
import { quantize } from "../../src/quantize";

const test = suite("streams");

/** Runs `[1, channels, steps]` in blocks of `sizes`, and compares with the whole. */
function assertStreams(model, channels: number, sizes: number[], blockSize: number, delay = 0) {
  const run = (x: Tensor) => (typeof model === "function" ? model(x) : model.forward(x));
  const stream = compileStream(model, randn([1, channels, 300]), { blockSize });
  const x = randn([1, channels, sizes.reduce((a, b) => a + b)]);
  const whole = noGrad(() => run(x));
  assert.is(stream.delay, delay);
  for (let pass = 0; pass < 2; pass++) {
    const blocks = x.split(sizes, 2).map((block) => {
      const output = zeros([1, whole.size(1), block.size(2)]);
      stream.process(block.data() as Float32Array, output.data() as Float32Array);
      return output;
    });
    const streamed = cat(blocks, 2).slice(2, delay);
    const error = streamed
      .sub(whole.slice(2, 0, streamed.size(2)))
      .abs()
      .max()
      .item();
    assert.ok(error < 2e-5, `off by ${error}`);
    stream.reset();
  }
}

const conv = (taps: number, options = {}, [from, to] = [4, 4]) =>
  new nn.Conv1d(from, to, taps, options);
const alongTime = (layer) => (x: Tensor) =>
  [layer.forward(x.transpose(1, 2))].flat()[0].transpose(1, 2);
const chain =
  (...steps) =>
  (x: Tensor) =>
    steps.reduce((y, step) => (typeof step === "function" ? step(y) : step.forward(y)), x);
const SIZES = [1, 16, 7, 64, 33, 2, 100];

const layers = {
  causal: (n: number) => conv(1 + (n % 4), { padding: "causal", dilation: 1 + n }),
  grouped: () => conv(3, { padding: "causal", groups: 2 }),
  padded: (n: number) =>
    chain(
      (x) => F.pad(x, [n + 2, 0], { value: 0.5 }),
      conv(1),
      (x) => x.tanh(),
      conv(n + 3),
    ),
  chomped: (n: number) =>
    chain(conv(2, { padding: n + 1, dilation: n + 1 }), (x) => x.slice(2, 0, -n - 1)),
  prefixed: () => chain((x) => cat([zeros([1, 4, 2]).add(1), x], 2), conv(3)),
  residual(n: number) {
    const inner = conv(2, { padding: "causal", dilation: n + 1 }, [4, 8]);
    return (x: Tensor) => {
      const [a, b] = inner.forward(x).chunk(2, 1);
      return x.add(a.tanh().mul(b.sigmoid()));
    };
  },
  shifted: (n: number) => (x: Tensor) => x.sub(F.pad(x, [n + 1, 0]).slice(2, 0, x.size(2))),
  pooled: () => (x: Tensor) => F.maxPool1d(F.pad(x, [2, 0]), 3, { stride: 1 }),
  lstm: () => alongTime(new nn.LSTM(4, 4, { batchFirst: true, numLayers: 2 })),
  gru: () => alongTime(new nn.GRU(4, 4, { batchFirst: true })),
  norms: () =>
    chain(
      new nn.BatchNorm1d(4).eval(),
      alongTime(new nn.LayerNorm(4, { eps: 0.1 })),
      new nn.PReLU(),
    ),
  dense: () =>
    chain(alongTime(new nn.Linear(4, 4)), (x) => x.softmax(1).sub(x.mean(1, { keepDim: true }))),
};

test("any causal stack gives the offline result at any block size", () => {
  const stacks = fc.array(fc.tuple(fc.constantFrom(...Object.keys(layers)), fc.nat(20)), {
    minLength: 1,
    maxLength: 4,
  });
  const sizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 2, maxLength: 5 });
  const property = fc.property(
    stacks,
    sizes,
    fc.constantFrom(1, 5, 16, 64),
    (stack, blocks, blockSize) => {
      manualSeed(0);
      assertStreams(chain(...stack.map(([name, n]) => layers[name](n))), 4, blocks, blockSize);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("a model that looks ahead or crops is streamed with its delay", () => {
  assertStreams(chain(conv(3), conv(2, { dilation: 5 })), 4, SIZES, 16, 7);
  assertStreams(
    chain(conv(3, { padding: "same" }), conv(5, { padding: "causal" }), layers.gru()),
    4,
    SIZES,
    16,
    1,
  );
  assertStreams(
    chain((x) => F.pad(x, [9, 0]), layers.lstm(), conv(4)),
    4,
    SIZES,
    16,
  );
});

test("time may be any dimension of a 2-D convolution, on any backend", async () => {
  const [image, before] = [new nn.Conv2d(2, 1, [3, 2], { padding: [2, 0] }), getBackend()];
  const model = (x: Tensor) => image.forward(x.reshape([1, 2, 2, -1]).transpose(2, 3)).squeeze(3);
  for (const backend of ["reference", before]) {
    await setBackend(backend as never);
    assertStreams(chain(model, conv(2, { padding: "causal" }, [1, 2])), 4, SIZES, 8);
  }
});

function quantized(forward: (x: Tensor) => Tensor, calibration?: Tensor) {
  class Model extends nn.Module {
    forward(x: Tensor): Tensor {
      return forward(x);
    }
  }
  return quantize(new Model(), { calibration });
}

test("a quantized model streams if its ranges are calibrated", () => {
  manualSeed(0);
  const [causal, ahead, image] = [
    layers.causal(2),
    conv(3, { padding: "same" }),
    new nn.Conv2d(1, 1, 3, { padding: 1 }),
  ];
  const lookAhead = (x: Tensor) => F.pad(x, [0, 2]).slice(2, 2);
  const models: [(x: Tensor) => Tensor, delay: number][] = [
    [chain(layers.causal(3), (x) => x.relu(), alongTime(new nn.Linear(4, 4)), layers.grouped()), 0],
    // A residual is fused into the convolution, and may be known before it or after it.
    [(x) => causal.forward(x).add(x).relu(), 0],
    [(x) => ahead.forward(x).add(x), 1],
    [(x) => lookAhead(x).add(causal.forward(x)), 2],
    [(x) => image.forward(x.unsqueeze(1)).squeeze(1), 1],
  ];
  for (const [model, delay] of models)
    assertStreams(quantized(model, randn([1, 4, 50])), 4, SIZES, 16, delay);
  // Without calibration, each step is rounded by the extremes of the whole signal.
  assert.throws(
    () => compileStream(quantized(chain(causal)), zeros([1, 4, 20])),
    /amin.*not causal/,
  );
});

test("any operator streams along an axis that it leaves independent", () => {
  const sorted = (x: Tensor) => x.gather(1, x.argsort(1));
  const attended = (x: Tensor) => {
    const tokens = x.permute([2, 1, 0]);
    return F.scaledDotProductAttention(tokens, tokens, tokens).permute([2, 1, 0]);
  };
  assertStreams(chain(layers.causal(1), sorted, attended), 4, SIZES, 16);
});

test("a block allocates nothing", () => {
  const stream = compileStream(chain(layers.residual(3), layers.lstm()), zeros([1, 4, 10]), {
    blockSize: 16,
  });
  const [input, output] = [new Float32Array(64), new Float32Array(64)];
  const growths = Array.from({ length: 12 }, () => {
    const before = process.memoryUsage();
    for (let i = 0; i < 5000; i++) stream.process(input, output);
    const after = process.memoryUsage();
    return Math.abs(after.heapUsed + after.arrayBuffers - before.heapUsed - before.arrayBuffers);
  });
  assert.ok(Math.min(...growths) < 5000, `${growths} bytes for 5000 blocks`);
});

test("what is not causal is refused by name", () => {
  const refused = (model, pattern) =>
    assert.throws(() => compileStream(model, zeros([1, 4, 20])), pattern);
  refused(new nn.Sequential(conv(2, { stride: 2 })), /node "0.*stride changes the rate/);
  refused((x) => x.softmax(2), /softmax.*not causal/);
  refused(
    alongTime(new nn.LSTM(4, 4, { batchFirst: true, bidirectional: true })),
    /recurrent.*not causal/,
  );
  refused((x) => x.add(randn([20]).detach()), /eval|each position/);
  refused((x) => x.cumsum(2), /cumsum.*reads all earlier steps/);
  refused((x) => cat([x, x], 2), /cat.*end to end/);
  refused((x) => x.sliceScatter(zeros([1, 4, 2]), { dim: 2, end: 2 }), /writes over some steps/);
  refused(new nn.BatchNorm1d(4), /Call eval/);
  const stream = compileStream(conv(1), zeros([1, 4, 20]));
  assert.throws(() => stream.process(new Float32Array(6)), /whole steps of 4/);
});

test.run();
