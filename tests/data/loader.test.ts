// Data sets, loaders and splits.

import fc from "fast-check";
import { arange, DataLoader, Dataset, manualSeed, rand, randomSplit, tensor } from "gradsmith";
import { TensorDataset, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, wrong } from "../autograd/support";

const test = suite("DataLoader");

const upTo = (n: number) => Array.from({ length: n }, (_, i) => i);
const sorted = (values: number[]) => values.toSorted((a, b) => a - b);

const sources = {
  array: upTo,
  "typed array": (n: number) => Int32Array.from(upTo(n)),
  tensor: (n: number) => arange(n),
  "data set": (n: number) => ({ length: n, get: (i: number) => i }),
  "asynchronous data set": (n: number) => ({ length: n, get: async (i: number) => i }),
  set: (n: number) => new Set(upTo(n)),
  generator: (n: number) =>
    function* () {
      yield* upTo(n);
    },
  "asynchronous generator": (n: number) =>
    async function* () {
      yield* upTo(n);
    },
};

async function pass(loader: AsyncIterable<unknown>, limit = Infinity): Promise<number[][]> {
  const batches = [];
  for await (const batch of loader) if (batches.push((batch as Tensor).toArray()) >= limit) break;
  return batches;
}

for (const [kind, source] of Object.entries(sources)) {
  test(`${kind}: a pass has each sample once, and resumes anywhere`, async () => {
    const settings = fc.record({
      batchSize: fc.integer({ min: 1, max: 6 }),
      shuffle: fc.boolean(),
      dropLast: fc.boolean(),
    });
    const property = fc.asyncProperty(fc.nat(20), settings, fc.nat(3), async (n, options, cut) => {
      const make = () => new DataLoader(wrong(source(n)), options);
      const [whole, broken, resumed] = [make(), make(), make()];
      manualSeed(n);
      const batches = await pass(whole);
      const count = options.dropLast ? n - (n % options.batchSize) : n;
      assert.is(new Set(batches.flat()).size, count);
      assert.is(batches.flat().length, count);
      assert.is(batches.length, Math.ceil(count / options.batchSize));
      assert.is(whole.length ?? batches.length, batches.length);
      if (!options.shuffle) assert.equal(batches.flat(), upTo(count));
      if (cut >= batches.length) return;
      manualSeed(n);
      const head = await pass(broken, cut + 1);
      resumed.loadStateDict(broken.stateDict());
      assert.equal([...head, ...(await pass(resumed))], batches);
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test(`${kind}: splits share no sample, and stay the same`, async () => {
    const parts = randomSplit(wrong(source(200)), [0.7, 0.3], { seed: 1 });
    const read = async (part: never) => (await pass(new DataLoader(part, { batchSize: 9 }))).flat();
    const [first, second] = await Promise.all(parts.map(read));
    assert.equal(sorted([...first, ...second]), upTo(200));
    assert.ok(Math.abs(first.length - 140) < 20);
    assert.equal(await read(wrong(parts[0])), first);
  });
}

test("a seed decides the order of every pass, whatever else is drawn", () => {
  const orders = (seed: number) => {
    const loader = new DataLoader(upTo(30), { batchSize: 30, shuffle: true, seed });
    return [0, 1].map(() => (rand([1]), [...loader][0].toArray()));
  };
  const [first, second] = orders(1);
  assert.not.equal(first, second);
  assert.equal(orders(1), [first, second]);
  assert.not.equal(orders(2)[0], first);
});

test("an endless source is read only as far as the buffer, and is closed", async () => {
  let [read, closed] = [0, false];
  async function* endless() {
    try {
      for (;;) yield read++;
    } finally {
      closed = true;
    }
  }
  const loader = new DataLoader(endless, { batchSize: 4, shuffle: true, shuffleBuffer: 10 });
  const seen = (await pass(loader, 5)).flat();
  assert.not.equal(seen, sorted(seen));
  assert.ok(read <= 30 && closed);
});

test("what a source draws does not depend on what its reader draws", async () => {
  async function* noise() {
    for (let i = 0; i < 12; i++) yield await Promise.resolve().then(() => rand([]));
  }
  const make = () =>
    new DataLoader(noise, { batchSize: 2, shuffle: true, shuffleBuffer: 5, seed: 0 });
  const batches = [];
  for await (const batch of make()) batches.push((rand([1]), batch.toArray()));
  assert.equal(await pass(make()), batches);
  assert.is(new Set(batches.flat()).size, 12);
});

test("tensors are gathered without a tensor for each row, also through splits", () => {
  const data = new TensorDataset(arange(12).reshape([6, 2]), Int32Array.from(upTo(6)));
  const [[part]] = [randomSplit(randomSplit(data, [5, 1])[0], [4, 1])];
  const expected = upTo(4).map((i) => part.get(i)[1].item());
  data.tensors[0].select = () => assert.unreachable() as never;
  const [[x, y]] = new DataLoader(part, { batchSize: 4 });
  holds(y, expected);
  holds(
    x.select(1, 0),
    expected.map((i) => 2 * i),
  );
});

test("a subclass's own samples are used", () => {
  class Doubled extends TensorDataset {
    override get(index: number) {
      return super.get(index).map((x) => x.mul(2));
    }
  }
  class Squares extends Dataset<number> {
    length = 3;
    get = (index: number) => index ** 2;
  }
  holds([...new DataLoader(new Doubled(arange(3)), { batchSize: 3 })][0][0], [0, 2, 4]);
  holds([...new DataLoader(new Squares(), { batchSize: 3 })][0], [0, 1, 4]);
});

test("samples are collated field by field", () => {
  const sample = (i: number) =>
    [[[i], [i]], { id: `#${i}`, label: BigInt(i), x: Float64Array.of(i), t: tensor([i]) }] as const;
  const [[grid, { id, label, x, t }]] = new DataLoader([0, 1].map(sample), { batchSize: 2 });
  assert.equal(
    [grid.shape, id, label.dtype, x.dtype],
    [[2, 2, 1], ["#0", "#1"], "int64", "float64"],
  );
  holds(t, [[0], [1]]);
  const joined = new DataLoader(["a", "b", "c"], {
    batchSize: 2,
    collateFn: (all) => all.join(""),
  });
  assert.equal([...joined], ["ab", "c"]);
});

test("mistakes are named", () => {
  const batchOf = (...samples: unknown[]) => [...new DataLoader(samples, { batchSize: 2 })];
  fails(() => batchOf([[1], 0], [[1, 2], 0]), /differ in sample\[0\].*collateFn/);
  fails(() => batchOf({ a: 1 }, { a: 1, b: 2 }), /differ in sample\.b/);
  fails(() => batchOf({ a: null }, { a: 1 }), /differ in sample\.a/);
  fails(() => new DataLoader(wrong(5)), /DataLoader expects a data set/);
  fails(() => new DataLoader([], { batchSize: 0 }), /batchSize/);
  fails(() => new TensorDataset([1, 2], [1]), /same number of rows/);
  fails(() => new TensorDataset([1, 2]).get(2), /IndexError/);
  fails(() => randomSplit([1, 2, 3], [2, 2]), /sizes that add up to 3/);
  fails(() => [...new DataLoader(sources["asynchronous generator"](1))], /for await/);
  fails(() => [...new DataLoader(sources["asynchronous data set"](1))], /for await/);
  const once = new DataLoader(sources.generator(2)());
  assert.is([...once].length, 2);
  fails(() => [...once], /can be read only once/);
});

test("a pass is not resumed over other batches", () => {
  const loader = new DataLoader(sources.generator(9), { batchSize: 3 });
  const [, ,] = loader;
  const wider = new DataLoader(sources.generator(9), { batchSize: 4 });
  fails(() => wider.loadStateDict(loader.stateDict()), /middle of a pass.*"batch_size":3/);
  const shorter = new DataLoader(sources.generator(3), { batchSize: 3 });
  shorter.loadStateDict(loader.stateDict());
  fails(() => [...shorter], /after batch 2: its source ends after 1/);
});

test.run();
