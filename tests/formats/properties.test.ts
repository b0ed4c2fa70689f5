// What is written reads back bit for bit, and damage is an error that names the file.

import fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { readArray } from "../../src/formats/array";
import { memorySource, streamOf } from "../../src/io/bytes";
import { encodeNpy, readNpy } from "../../src/formats/npy";
import { encodeNpz, readNpz } from "../../src/formats/npz";
import { encodeSafetensors, readSafetensors } from "../../src/formats/safetensors";
import { anyArray, bits, collect, fixtureBytes, mutationsOf } from "./support";
import { rejects, unlessRefused } from "./support";

const check = (arbitrary, predicate, numRuns = 100) =>
  fc.assert(fc.asyncProperty(arbitrary, predicate), { seed: 2, numRuns });

const anyKey = fc.oneof(
  fc.string({ unit: "binary" }).filter((key) => !key.includes("\0")),
  fc.constantFrom("__proto__", "toJSON", "", "a/b", "../up", "x.npy", "dir/", "\ufeffa", "7"),
  fc.constant("__MACOSX/weight"),
);
const anyArrays = fc.array(fc.tuple(anyKey, anyArray), { maxLength: 5 }).map((all) => new Map(all));

const allBits = (arrays) => [...arrays.keys()].sort().map((key) => [key, bits(arrays.get(key))]);

async function read(name, bytes) {
  const source = memorySource(name, bytes);
  if (name.endsWith(".npy")) return new Map([["", await readNpy(streamOf(source))]]);
  return name.endsWith(".npz") ? readNpz(source) : (await readSafetensors(source)).arrays;
}

test("npy round-trips", () =>
  check(anyArray, async (array) => {
    const back = await read("a.npy", await collect(encodeNpy("a.npy", array)));
    assert.equal(bits(back.get("")), bits(array));
  }));

test("npz round-trips", () =>
  check(anyArrays, async (arrays) => {
    const back = await read("a.npz", await collect(encodeNpz("a.npz", arrays)));
    assert.equal(allBits(back), allBits(arrays));
  }));

test("safetensors round-trips, with its metadata", () =>
  check(fc.tuple(anyArrays, fc.string({ unit: "binary" })), async ([arrays, note]) => {
    const bytes = await collect(encodeSafetensors("a", { arrays, metadata: { note } }));
    const back = await readSafetensors(memorySource("a", bytes));
    assert.equal(allBits(back.arrays), allBits(arrays));
    assert.equal(back.metadata, { note });
  }));

test("an array of several chunks is swapped, widened and reordered across their borders", async () => {
  const shape = [7, 499, 311];
  const stored = new DataView(new ArrayBuffer(2 * 7 * 499 * 311));
  for (let at = 0; at < stored.byteLength / 2; at++) stored.setUint16(2 * at, at % 65521);
  const stream = streamOf(memorySource("a", new Uint8Array(stored.buffer)));
  const layout = { type: "uint16", shape, bigEndian: true, columnMajor: true };
  const { values } = await readArray(stream, layout);
  const wrong = values.findIndex((value, at) => {
    const [i, j, k] = [Math.floor(at / (499 * 311)), Math.floor(at / 311) % 499, at % 311];
    return value !== (i + 7 * j + 7 * 499 * k) % 65521;
  });
  assert.is(wrong, -1);
});

for (const name of ["version2.npy", "bfloat16.safetensors", "zip64.npz", "rezipped.npz"]) {
  test(`${name} is refused wherever it is cut`, async () => {
    const bytes = fixtureBytes(name);
    for (let length = 0; length < bytes.length; length++) {
      await rejects(read(name, bytes.subarray(0, length)), [name, "expected", "found"]);
    }
  });
}

for (const name of ["stored.npz", "compressed.npz", "zip64.npz"]) {
  test(`damage to ${name} is refused or changes nothing`, async () => {
    const intact = allBits(await read(name, fixtureBytes(name)));
    await check(
      mutationsOf(fixtureBytes(name)),
      async (bytes) => {
        const arrays = await unlessRefused(name, read(name, bytes));
        if (arrays) assert.equal(allBits(arrays), intact);
      },
      200,
    );
  });
}

// These formats have no checksum, so a changed value cannot be told from a true one.
for (const name of ["version1.npy", "types.safetensors"]) {
  test(`damage to ${name} is refused or leaves well-formed arrays`, () =>
    check(
      mutationsOf(fixtureBytes(name)),
      async (bytes) => {
        const arrays = await unlessRefused(name, read(name, bytes));
        for (const { shape, values } of arrays?.values() ?? []) {
          assert.is(
            values.length,
            shape.reduce((a, b) => a * b, 1),
          );
        }
      },
      300,
    ));
}

test.run();
