// A group without a launcher. tests/interop/mpi.test.ts has the real ranks.

import fc from "fast-check";
import { arange, DataLoader, F, fit, manualSeed, nn, optim, randn } from "gradsmith";
import { tensor, TensorDataset } from "gradsmith";
import { init } from "gradsmith/distributed";
import { suite } from "uvu";
import * as assert from "uvu/assert";

const test = suite("a group of one");

test("its collectives change nothing, and check their arguments", async () => {
  const group = await init();
  assert.equal([group.rank, group.size], [0, 1]);
  assert.equal([...group.allReduce(tensor([1, 2])).data()], [1, 2]);
  assert.is(group.broadcast(tensor(3)).item(), 3);
  assert.throws(() => group.broadcast(tensor(3), { src: 1 }), /src/);
  assert.throws(() => group.allReduce([1]), /allReduce expects/);
  assert.throws(() => group.shard([]), /a DataLoader/);
});

test("fit gives the same bits with it as without", async () => {
  const train = async (group) => {
    manualSeed(0);
    const model = new nn.Sequential(new nn.Linear(3, 4), new nn.Dropout(0.5), new nn.Linear(4, 1));
    const rows = new TensorDataset(randn([9, 3]), randn([9, 1]));
    const loader = new DataLoader(rows, { batchSize: 4, shuffle: true });
    const optimizer = new optim.Adam(model.parameters());
    await fit(model, loader, F.mseLoss, optimizer, { epochs: 2, progress: false, group });
    return model.parameters().map((each) => [...each.data()]);
  };
  assert.equal(await train(await init()), await train(undefined));
});

test("the shards of each batch make up that batch", () => {
  const upTo = (max) => fc.integer({ min: 1, max });
  const property = fc.property(upTo(40), upTo(12), upTo(6), (length, batchSize, size) => {
    const batchesOf = (shard) => {
      const options = { batchSize, shuffle: true, seed: 1 };
      const loader = Object.assign(new DataLoader(new TensorDataset(arange(length)), options), {
        shard,
      });
      return [...loader].map(([rows]) => [...rows.data()]);
    };
    const parts = Array.from({ length: size }, (_, rank) =>
      batchesOf({ rank, size, agreed: (seed) => seed }),
    );
    const joined = parts[0].map((_, i) => parts.flatMap((part) => part[i]));
    assert.equal(joined, batchesOf(undefined));
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test.run();
