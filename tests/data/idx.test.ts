// The IDX reader, on every element type, gzipped or not, whole or damaged.

import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { readIdx } from "../../src/data/idx";
import { memorySource } from "../../src/io/bytes";
import { concat, mutationsOf, rejects, unlessRefused } from "../formats/support";
import { idx } from "./support";

const read = (bytes) => readIdx(memorySource("digits", bytes));
const gzip = (bytes) => new Uint8Array(gzipSync(bytes));

for (const [type, dtype, values] of [
  ["uint8", "uint8", Uint8Array.of(0, 255)],
  ["int8", "int8", Int8Array.of(-128, 127)],
  ["int16", "int32", Int32Array.of(-32768, 258)],
  ["int32", "int32", Int32Array.of(-(2 ** 31), 0x01020304)],
  ["float32", "float32", Float32Array.of(0.1, -Infinity)],
  ["float64", "float64", Float64Array.of(0.1, -1e300)],
]) {
  test(`reads ${type}, gzipped or not`, async () => {
    const bytes = idx([2, 1], values, type);
    assert.equal(await read(bytes), { shape: [2, 1], dtype, values });
    assert.equal(await read(gzip(bytes)), { shape: [2, 1], dtype, values });
  });
}

const sample = idx([2, 3], [1, 2, 3, 4, 5, 6]);

test("reads an empty array, and a gzip file of several members", async () => {
  assert.equal((await read(gzip(idx([0, 28], [])))).shape, [0, 28]);
  const members = concat(gzip(sample.subarray(0, 5)), gzip(sample.subarray(5)));
  assert.equal(await read(members), await read(sample));
});

test("a file is refused wherever it is cut", async () => {
  for (const bytes of [sample, gzip(sample)]) {
    for (let length = 0; length < bytes.length; length++) {
      await rejects(read(bytes.subarray(0, length)), ["digits", "expected", "found"]);
    }
  }
});

test("damage to a gzipped file is refused or changes nothing", async () => {
  const intact = await read(sample);
  const property = fc.asyncProperty(mutationsOf(gzip(sample)), async (bytes) => {
    const array = await unlessRefused("digits", read(bytes));
    if (array) assert.equal(array, intact);
  });
  await fc.assert(property, { seed: 2, numRuns: 100 });
});

test("the checksum of a long gzipped file is verified", async () => {
  const bytes = gzip(idx([300_000], new Uint8Array(300_000)));
  bytes[bytes.length - 8] ^= 1;
  await rejects(read(bytes), ["digits", "corrupt"]);
});

test("a header that does not match the data is refused before it is believed", async () => {
  await rejects(read(idx([4e9, 1000], [1])), ["4000000000000 bytes", "only 1"]);
  await rejects(read(gzip(idx([4e9, 1000], [1]))), ["cannot hold"]);
  await rejects(read(gzip(idx([9], [1]))), ["the declared 17 bytes", "only 9"]);
  await rejects(read(concat(sample, [0])), ["expected 6 bytes", "found 7"]);
  await rejects(read(gzip(concat(sample, new Uint8Array(1e6)))), ["found more"]);
});

test("says what a file is instead", async () => {
  await rejects(read(concat("<html>")), ["an IDX file", "HTML page"]);
  await rejects(read(gzip(gzip(sample))), ["an IDX file", "gzip file"]);
  await rejects(read(concat([0, 0, 0x0a, 1])), ["an IDX file", "00 00 0a 01"]);
});

test.run();
