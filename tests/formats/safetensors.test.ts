// Metadata, and floats of 8 and 16 bits against PyTorch's.

import * as fs from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ArgumentError } from "../../kernels/base/errors";
import { loadMetadata, loadTensors, ones, saveTensors, tensor } from "../../src";
import { memorySource } from "../../src/io/bytes";
import { decodeElements } from "../../src/formats/elements";
import { readSafetensors } from "../../src/formats/safetensors";
import { HALF_TYPES, narrowFloats } from "../../src/formats/small-floats";
import { fixture, fixtureBytes, rejects, scratch } from "./support";

const test = suite("safetensors");

const SMALL = "small-floats.safetensors";

/** As text, in which every NaN is alike and the two zeros are not. */
const spelled = (values) => Array.from(values, (x) => (Object.is(x, -0) ? "-0" : String(x)));

test("every 8-bit float has PyTorch's value", async () => {
  const stored = await loadTensors(fixture(SMALL), { prefix: "stored" });
  const widened = await loadTensors(fixture(SMALL), { prefix: "widened" });
  assert.is(Object.keys(stored).length, 5);
  for (const [kind, found] of Object.entries(stored)) {
    assert.is(found.dtype, "float32");
    assert.equal(spelled(found.data()), spelled(widened[kind].data()), kind);
  }
  await rejects(loadTensors(fixture(SMALL)), ['tensor "unread.float4"', '"F4"']);
});

test("floats are saved in 16 bits as PyTorch rounds them, and other tensors as they are", async () => {
  const { arrays } = await readSafetensors(
    memorySource(SMALL, fixtureBytes(SMALL)),
    (listed) => new Map([...listed].filter(([key]) => !key.includes("."))),
  );
  const double = tensor(arrays.get("exact").values);
  const state = { flag: tensor([true]), double, single: double.to("float32"), count: tensor(7n) };
  for (const [dtype, name, code] of [
    ["float16", "m.safetensors", '"F16"'],
    ["bfloat16", "m.safetensors", '"BF16"'],
    ["float16", "m.npz", "<f2"],
  ] as const) {
    const path = join(scratch(), name);
    await saveTensors(path, state, { dtype });
    assert.is(fs.readFileSync(path, "latin1").split(code).length - 1, 2);
    const found = await loadTensors(path);
    assert.equal(spelled(found.double.data()), spelled(arrays.get(dtype).values), dtype);
    assert.equal(
      spelled(found.single.data()),
      spelled(arrays.get(`single_${dtype}`).values),
      dtype,
    );
    assert.equal([found.flag.data(), found.count.data()], [state.flag.data(), state.count.data()]);
  }
});

test("each 16-bit float comes back as itself, and any number goes to the nearest", () => {
  for (const type of HALF_TYPES) {
    const codes = Uint16Array.from({ length: 2 ** 16 }, (_, code) => code);
    const values = new Float32Array(codes.length);
    decodeElements("", type, new Uint8Array(codes.buffer), values);
    const narrowed = (floats: Float32Array) => new Uint16Array(narrowFloats(type, floats).buffer);
    assert.ok(narrowed(values).every((code, i) => code === i || Number.isNaN(values[i])));
    const property = fc.property(fc.float({ min: 0, max: 65504, noNaN: true }), (x) => {
      const [code] = narrowed(Float32Array.of(x));
      return [code - 1, code + 1].every(
        (i) => !(Math.abs(values[i] - x) < Math.abs(values[code] - x)),
      );
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  }
});

test("metadata is written and read", async () => {
  const path = join(scratch(), "m.safetensors");
  const metadata = JSON.parse('{ "format": "pt", "__proto__": "重み\\n", "": "" }');
  await saveTensors(path, { a: ones([1]) }, { metadata });
  assert.equal(Object.entries(await loadMetadata(path)), Object.entries(metadata));
  assert.equal(Object.keys(await loadTensors(path)), ["a"]);
  assert.equal(await loadMetadata(fixtureBytes("types.safetensors")), { format: "np" });
  assert.equal(await loadMetadata(fixture(SMALL)), {});
  await rejects(loadMetadata(fixture("stored.npz")), ["a safetensors file", ".npz"]);
});

test("an option that cannot be honoured is refused, and nothing is written", async () => {
  const folder = scratch();
  const save = (name, options) => saveTensors(join(folder, name), { a: ones([1]) }, options);
  for (const [options, message] of [
    [{ format: "pt" }, 'no option "format"'],
    [{ metadata: { epoch: 3 } }, '"epoch" in metadata to be a string'],
    [{ metadata: { a: "\ud800" } }, "UTF-8"],
    [{ metadata: new Map() }, "a plain object"],
    [{ dtype: "int8" }, '"float16", "bfloat16"'],
  ]) {
    await rejects(save("m.safetensors", options), [message], ArgumentError);
  }
  await rejects(save("m.npz", { metadata: { a: "b" } }), ["no place for metadata"]);
  await rejects(save("m.npz", { dtype: "bfloat16" }), ["NumPy has no bfloat16"]);
  assert.equal(fs.readdirSync(folder), []);
});

test.run();
