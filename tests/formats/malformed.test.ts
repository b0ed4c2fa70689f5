// Unusual and malformed files: what is read all the same, and what each refusal says.

import { gzipSync } from "node:zlib";
import { deflateSync, zipSync } from "fflate";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { loadTensors } from "../../src/formats";
import { memorySource, streamOf, viewOf } from "../../src/io/bytes";
import { readNpy } from "../../src/formats/npy";
import { encodeNpz, readNpz } from "../../src/formats/npz";
import { readSafetensors } from "../../src/formats/safetensors";
import { encodeZip } from "../../src/io/zip";
import { concat, fixtureBytes, rejects } from "./support";

const readers = {
  npy: (bytes) => readNpy(streamOf(memorySource("bad.npy", bytes))),
  npz: (bytes) => readNpz(memorySource("bad.npz", bytes)),
  safetensors: (bytes) => readSafetensors(memorySource("bad.safetensors", bytes)),
};

function refuses(format, cases) {
  for (const [title, [bytes, ...parts]] of Object.entries(cases)) {
    test(`${format}: ${title}`, () => rejects(readers[format](bytes), [`bad.${format}`, ...parts]));
  }
}

const POINTER = "version https://git-lfs.github.com/spec/v1\r\noid sha256:0\r\nsize 9\r\n";

for (const format of Object.keys(readers)) {
  refuses(format, {
    "an empty file": [concat(), "found an empty file"],
    "a file of zeros": [new Uint8Array(999), "found zero bytes"],
    "a pointer": [concat(POINTER), "Git LFS pointer"],
    "a pointer in UTF-16": [Buffer.from(`\ufeff${POINTER}`, "utf16le"), "Git LFS pointer"],
    "a web page": [concat("\ufeff\n\n<!DOCTYPE html><html>"), "HTML page"],
    "other text": [concat("Entry not found"), 'text that starts "Entry not found"'],
    "a gzip file": [gzipSync("weights"), "gzip file"],
    "a checkpoint": [fixtureBytes("refused/checkpoint.pt"), "PyTorch checkpoint"],
  });
  for (const name of ["version1.npy", "stored.npz", "types.safetensors"]) {
    const other = name.split(".")[1];
    if (other !== format) refuses(format, { [name]: [fixtureBytes(name), "found a", other] });
  }
}

function npy(dict, data = []) {
  return concat([0x93], "NUMPY", [2, 0], Uint32Array.of(dict.length).buffer, dict, data);
}
const shaped = (shape, data = []) =>
  npy(`{'descr': '|u1', 'fortran_order': False, 'shape': ${shape}}`, data);

test("npy: reads a header as other libraries space, quote and order it", async () => {
  const bytes = npy(`{"shape":( 2 ,1, ),u'fortran_order' :True,\n"descr":"<i1"}\n`, [255, 3]);
  const array = { shape: [2, 1], dtype: "int8", values: Int8Array.of(-1, 3) };
  assert.equal(await readers.npy(bytes), array);
});

refuses("npy", {
  "a later version": [concat([0x93], "NUMPY", [4, 0, 0, 0]), "found 4.0"],
  "a huge header": [concat([0x93], "NUMPY", [2, 0, 255, 255, 255, 255]), "at most 1048576"],
  "a missing field": [npy("{'descr': '<f4', 'shape': ()}"), "fortran_order"],
  "code in the header": [shaped("__import__('os')"), "a header that gives"],
  "a negative size": [shaped("(-1,)"), "a header that gives"],
  "too many dimensions": [shaped(`(${"1,".repeat(65)})`, [0]), "at most 64 dimensions"],
  "a shape that overflows": [shaped("(4294967296, 4294967296, 0)"), "fewer than 2^53"],
  "a shape beyond the file": [shaped("(1000000000000,)", [1]), "1000000000000 bytes", "only 1"],
  "spare data": [shaped("(2,)", [1, 2, 3]), "expected 2 bytes", "found 3"],
});

function safetensors(header, data = []) {
  const json = typeof header === "string" ? header : JSON.stringify(header);
  return concat(BigUint64Array.of(BigInt(json.length)).buffer, json, data);
}
const span = (start, end) => ({ dtype: "U8", shape: [end - start], data_offsets: [start, end] });

test("safetensors: reads unaligned tensors in the order of the header", async () => {
  const wide = { dtype: "F64", shape: [], data_offsets: [1, 9] };
  const data = concat([7], Float64Array.of(0.1).buffer);
  const { arrays } = await readers.safetensors(safetensors({ wide, byte: span(0, 1) }, data));
  assert.equal([...arrays.keys()], ["wide", "byte"]);
  assert.equal(arrays.get("wide").values, Float64Array.of(0.1));
});

refuses("safetensors", {
  "a huge header": [concat([0, 0, 0, 0, 0, 1, 0, 0], "{}"), "at most 100000000"],
  "broken JSON": [safetensors('{"a":'), "a JSON header"],
  "deep JSON": [safetensors(`{"a":${"[".repeat(1e5)}${"]".repeat(1e5)}}`), "found [a list]"],
  "a number as metadata": [safetensors({ __metadata__: { step: 1 } }), 'a string for "step"'],
  "an unknown dtype": [safetensors({ a: { ...span(0, 0), dtype: "F6_E3M2" } }), "F6_E3M2"],
  "a fractional size": [safetensors({ a: { ...span(0, 1), shape: [0.5, 2] } }, [0]), "whole"],
  "no offsets": [safetensors({ a: { dtype: "U8", shape: [] } }), "data_offsets, found none"],
  "a wrong length": [safetensors({ a: { ...span(0, 2), dtype: "F32" } }, [0, 0]), "8 bytes"],
  "an overlap": [safetensors({ a: span(0, 2), b: span(1, 3) }, [0, 0, 0]), 'overlaps "a"'],
  "a gap": [safetensors({ a: span(0, 1), b: span(2, 3) }, [0, 0, 0]), 'tensor "b"', "gap"],
  "spare data": [safetensors({ a: span(0, 1) }, [0, 0]), "more data follows"],
  "data beyond the file": [safetensors({ a: span(0, 1e12) }, [0]), "only 1", "truncated"],
});

/** An archive whose first directory entry has 32-bit `fields` overwritten, by their offsets. */
function patchedZip(files, level, fields) {
  const bytes = zipSync(files, { level });
  const listing = Buffer.from(bytes).indexOf("PK\x01\x02");
  for (const [offset, value] of Object.entries(fields)) {
    viewOf(bytes).setUint32(listing + Number(offset), value, true);
  }
  return bytes;
}
const [FLAGS_AND_METHOD, CRC, PACKED_SIZE, SIZE] = [8, 16, 20, 24];
const cube = fixtureBytes("version1.npy");
const one = { "a.npy": cube };

refuses("npz", {
  "a cut archive": [fixtureBytes("stored.npz").subarray(0, 999), "truncated"],
  "a wrong checksum": [patchedZip(one, 0, { [CRC]: 1 }), 'entry "a.npy"', "CRC-32"],
  "a size that deflate cannot reach": [patchedZip(one, 6, { [SIZE]: 4e9 }), "cannot hold"],
  "more than was declared": [
    patchedZip({ "a.npy": concat(cube, new Uint8Array(1e5)) }, 6, { [SIZE]: cube.length }),
    "the declared 224 bytes",
    "found more",
  ],
  "less than was declared": [
    patchedZip({ "a.npy": cube.subarray(0, 200) }, 6, { [SIZE]: cube.length }),
    "found only 200",
  ],
  "deflate data that ends long before its entry": [
    patchedZip({ "a.npy": concat(deflateSync(cube), new Uint8Array(2 ** 21)) }, 0, {
      [FLAGS_AND_METHOD]: 8 << 16,
      [SIZE]: cube.length,
    }),
    "unpacks to nothing",
  ],
  "entries that share bytes": [
    patchedZip({ ...one, "b.npy": cube }, 6, { [PACKED_SIZE]: 200 }),
    "overlap",
  ],
  "an encrypted entry": [patchedZip(one, 0, { [FLAGS_AND_METHOD]: 1 }), "encrypted"],
  bzip2: [patchedZip(one, 0, { [FLAGS_AND_METHOD]: 12 << 16 }), "compression method 12"],
  "one name twice": [zipSync({ ...one, "a.NPY": cube }), 'one array named "a"'],
  "no arrays": [zipSync({ "notes.txt": cube }), '"notes.txt"'],
});

test("npz: reads a deflated entry that takes many reads", async () => {
  const values = new Uint8Array(600_000).map((_, i) => Math.imul(i, i * 40503) >>> 24);
  const bytes = zipSync({ "a.npy": shaped(`(${values.length},)`, values) }, { level: 1 });
  assert.ok(bytes.length > 2 ** 18);
  assert.ok(Buffer.from(values).equals((await readers.npz(bytes)).get("a").values));
});

test("npz: refuses an archive whose entries together unpack past the limit", async () => {
  const bytes = zipSync({ "a.npy": cube, "b.npy": cube, "c.npy": cube });
  const buffer = Buffer.from(bytes.buffer);
  for (let at = 0; (at = buffer.indexOf("PK\x01\x02", at + 1)) > 0;) {
    buffer.writeUint32LE(4e6, at + PACKED_SIZE);
    buffer.writeUint32LE(4e9, at + SIZE);
  }
  await rejects(readers.npz(bytes), ["at most 8589934592 bytes", "12000000000 declared"]);
});

test("npz: refuses to write what a zip archive cannot hold", () => {
  const array = { shape: [], dtype: "uint8", values: Uint8Array.of(1) };
  assert.throws(() => encodeNpz("a.npz", new Map([["a\0b", array]])), /without NUL/);
  const many = new Map(Array.from({ length: 65535 }, (_, i) => [String(i), []]));
  assert.throws(() => encodeZip("a.npz", many), /65534 entries.*\.safetensors/);
  const large = new Map([["a", Array(4096).fill(new Uint8Array(2 ** 20))]]);
  assert.throws(() => encodeZip("a.npz", large), /4294967294 bytes.*\.safetensors/);
});

test("text with many spaces before an odd byte is refused without backtracking", async () => {
  for (const end of [[0xe9, 0x20, 0x4d], [0], [1]]) {
    const bytes = concat("notes", " ".repeat(200), end);
    await rejects(loadTensors(bytes), ["data that starts with 6e 6f"]);
  }
  await rejects(loadTensors(concat("notes\t\r\n é")), ["text that starts"]);
});

test.run();
