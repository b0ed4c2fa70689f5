// Checkpoints that are damaged, or built to do harm: each is read safely or refused with a reason.

import { readFileSync } from "node:fs";
import fc from "fast-check";
import { unzipSync, zipSync } from "fflate";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { sizeOf } from "../../kernels/base/shape";
import { memorySource } from "../../src/io/bytes";
import { readCheckpoint, readCheckpointArrays } from "../../src/formats/torch";
import { checkpoint, concat, mutationsOf, rejects, unlessRefused } from "./support";

// Pickles are written here as Latin-1 text.
const latin1 = (text: string) => Buffer.from(text, "latin1");
const int32 = (value: number) => Buffer.from(Int32Array.of(value).buffer).toString("latin1");
const int = (value: number) => `J${int32(value)}`;
const str = (text: string) => `X${int32(text.length)}${text}`;
const tuple = (...items: string[]) => `(${items.join("")}t`;
const dict = (...entries: [string, string][]) =>
  `}(${entries.map(([key, value]) => str(key) + value).join("")}u`;

function view(shape: number[], strides: number[], offset = 0, key = "0") {
  const storage = tuple(str("storage"), "ctorch\nFloatStorage\n", str(key), str("cpu"), int(2));
  const layout = [shape, strides].map((sizes) => tuple(...sizes.map(int)));
  return `ctorch._utils\n_rebuild_tensor_v2\n${tuple(`${storage}Q`, int(offset), ...layout, "\x89}")}R`;
}
const pair = view([2], [1]);

function archive(pickle: string, more = {}) {
  const data = concat(Float32Array.of(1, 2).buffer);
  const files = { "a/data.pkl": latin1(`\x80\x02${pickle}.`), "a/data/0": data, ...more };
  return zipSync(files, { level: 0 });
}

const arraysOf = (bytes: Uint8Array, prefix?: string) =>
  readCheckpointArrays(memorySource("bad.pt", bytes), prefix);
const treeOf = (bytes: Uint8Array) => readCheckpoint(memorySource("bad.pt", bytes));
const bytesOf = (name: string) => new Uint8Array(readFileSync(checkpoint(name)));

/** Forty pairs, each of the one before it twice. */
const doubling = `N${"2\x86".repeat(40)}`;

for (const [title, [bytes, ...parts]] of Object.entries({
  "a view past its storage": [archive(view([3], [1])), "shape [3]", "one of 8 bytes"],
  "an offset past its storage": [archive(view([], [], 2)), "offset 2"],
  "a huge view": [archive(view([2e9, 1e6], [1e6, 1])), "one of 8 bytes"],
  "a negative stride": [archive(view([2], [-1], 1)), "malformed"],
  "a missing storage": [archive(view([2], [1], 0, "../0")), 'the storage "../0"'],
  "an expansion bomb": [archive(view([1e6, 1e6], [0, 0])), "4000000000000", "repeat"],
  "many smaller expansions": [archive(`(${view([1e7], [0])}${"2".repeat(99)}l`), "repeat"],
  "a shape that overflows": [archive(view([2e9, 2e9], [0, 0])), "fewer than 2^53"],
  "a memo bomb": [archive(doubling), "again and again"],
  "deep nesting": [archive(pair + "\x85".repeat(1e5)), "200 levels"],
  "a long key": [archive(dict(["k".repeat(10_001), pair])), "keys of at most"],
  "too many objects": [archive(`]${"2\x850".repeat(2e6)}`), "2000000 objects"],
  "a string longer than the file": [archive("X\xff\xff\xff\xff"), "4294967295 more bytes"],
  "a huge integer": [archive(`\x8b${int32(1e9)}`), "bytes in an integer"],
  "an unknown memo": [archive("j\xff\xff\xff\x7f"), "the memo 2147483647"],
  "an empty stack": [archive("R"), "a value before byte 3"],
  "an out-of-band buffer": [archive("\x97"), "the byte 151"],
  "a later protocol": [archive("\x80\x06"), "up to 5"],
  "one key twice": [archive(dict(["a.b", pair], ["a", dict(["b", pair])])), 'one value at "a.b"'],
  "no tensors": [archive(dict(["epoch", int(1)])), "expected tensors", "state_dict()"],
  "an unknown byte order": [archive(pair, { "a/byteorder": latin1("pdp") }), '"pdp"'],
  "a cut archive": [bytesOf("list.pt").subarray(0, 900), "truncated"],
  "a cut storage": [bytesOf("legacy2.pth").subarray(0, -1), "storage", "truncated"],
  "a cut pickle": [bytesOf("legacy2.pth").subarray(0, 20), "truncated"],
} as Record<string, [Uint8Array, ...string[]]>)) {
  test(`refuses ${title}`, () => rejects(arraysOf(bytes), ["bad.pt", ...parts]));
}

test("the whole tree has the same limits", async () => {
  await rejects(treeOf(archive(doubling)), ["again and again"]);
  await rejects(treeOf(archive(`N${"\x85".repeat(1e5)}`)), ["200 levels"]);
});

test("a changed value fails its checksum", async () => {
  const bytes = archive(pair);
  bytes[Buffer.from(bytes).indexOf(concat(Float32Array.of(1, 2).buffer))] ^= 1;
  await rejects(arraysOf(bytes), ["CRC-32"]);
});

test("what lies beside the state dict is not looked at", async () => {
  const bytes = archive(dict(["hyper_parameters", doubling], ["state_dict", dict(["w", pair])]));
  assert.equal([...(await arraysOf(bytes)).keys()], ["w"]);
});

test("an empty state dict is no error", async () => {
  assert.is((await arraysOf(archive("}"))).size, 0);
});

test("objects that all refer to one another do not stop the tensors", async () => {
  const memos = Array.from({ length: 30 }, (_, i) => int32(i));
  const made = memos.map((memo) => `cunknown\nNode\n)\x81r${memo}0`);
  const fields = dict(...memos.map((memo, i): [string, string] => [`n${i}`, `j${memo}`]));
  const linked = memos.map((memo) => `j${memo}${fields}b0`);
  const root = dict(["graph", `j${memos[0]}`], ["w", pair]);
  const arrays = await arraysOf(archive([...made, ...linked, root].join("")));
  assert.equal([...arrays.keys()], ["w"]);
});

test("keys reach no prototype", async () => {
  const inner = dict(["polluted", pair], ["prototype", dict(["polluted", int(1)])]);
  const bytes = archive(dict(["__proto__", inner], ["constructor", inner]));
  const keys = [...(await arraysOf(bytes)).keys()];
  assert.equal(keys, ["__proto__.polluted", "constructor.polluted"]);
  const tree = Object(await treeOf(bytes));
  assert.equal(Object.keys(tree), ["__proto__", "constructor"]);
  assert.not("polluted" in tree || "polluted" in {});
});

test("reads the OrderedDicts, strings and integers of Python 2", async () => {
  const entries = `]((U\x01w${pair}l(U\x01nI5000000000\nl(U\x01m\x8a\x02\x00\xffle`;
  const arrays = await arraysOf(archive(`ccollections\nOrderedDict\n${entries}\x85R`), "");
  const found = Array.from(arrays, ([key, { values }]) => [key, ...values]);
  assert.equal(found, [
    ["w", 1, 2],
    ["n", 5e9],
    ["m", -256],
  ]);
});

async function survives(bytes: Uint8Array) {
  const arrays = await unlessRefused("bad.pt", arraysOf(bytes, ""));
  for (const { values, shape } of arrays?.values() ?? []) assert.is(values.length, sizeOf(shape));
  await unlessRefused("bad.pt", treeOf(bytes));
}

for (const name of ["legacy4.pth", "legacy-optimizer.pth", "no-checksums.pt"]) {
  test(`a mutated ${name} is read or refused`, async () => {
    const property = fc.asyncProperty(mutationsOf(bytesOf(name)), survives);
    await fc.assert(property, { seed: 4, numRuns: 150 });
  });
}

for (const name of ["lightning.ckpt", "module.pt"]) {
  test(`${name} with a mutated pickle and sound checksums is read or refused`, async () => {
    const files = unzipSync(bytesOf(name));
    const path = "archive/data.pkl";
    const property = fc.asyncProperty(mutationsOf(files[path]), (pickle) =>
      survives(zipSync({ ...files, [path]: pickle }, { level: 0 })),
    );
    await fc.assert(property, { seed: 4, numRuns: 100 });
  });
}

test.run();
