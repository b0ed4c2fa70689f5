// Files that NumPy and the safetensors package wrote read as those packages read them.

import { readFileSync } from "node:fs";
import { loadNpy, loadTensors } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { memorySource } from "../../src/io/bytes";
import { encodeNpy } from "../../src/formats/npy";
import { readSafetensors } from "../../src/formats/safetensors";
import { collect, fixture, fixtureBytes, rejects } from "./support";

const expected = JSON.parse(readFileSync(fixture("expected.json"), "utf8"));

function check(tensor, { dtype, shape, values }, label) {
  assert.equal([tensor.dtype, tensor.shape], [dtype, shape], label);
  const wanted = values ? values.split(" ").map(dtype === "int64" ? BigInt : Number) : [];
  assert.is(tensor.data().length, wanted.length, label);
  wanted.forEach((value, i) => {
    assert.ok(Object.is(tensor.data()[i], value), `${label}[${i}]: ${tensor.data()[i]}, ${value}`);
  });
}

for (const [name, contents] of Object.entries(expected)) {
  test(`reads ${name}`, async () => {
    if (name.endsWith(".npy")) return check(await loadNpy(fixture(name)), contents, name);
    const tensors = await loadTensors(fixture(name));
    assert.is(Object.getPrototypeOf(tensors), Object.prototype);
    assert.equal(Object.keys(tensors).sort(), Object.keys(contents).sort());
    for (const [key, array] of Object.entries(contents)) check(tensors[key], array, key);
  });
}

test("reads the metadata of a safetensors file", async () => {
  const { metadata } = await readSafetensors(memorySource("m", fixtureBytes("types.safetensors")));
  assert.equal(metadata, { format: "np" });
});

for (const name of ["version1.npy", "scalar.npy", "empty.npy"]) {
  test(`writes ${name} byte for byte as NumPy does`, async () => {
    const tensor = await loadNpy(fixture(name));
    const array = { shape: tensor.shape, dtype: tensor.dtype, values: tensor.data() };
    assert.equal(await collect(encodeNpy(name, array)), fixtureBytes(name));
  });
}

for (const [name, ...parts] of [
  ["object.npy", "object array", "pickled"],
  ["structured.npy", "structured array"],
  ["complex.npy", "complex array"],
  ["strings.npy", "array of strings"],
  ["datetime.npy", "array of datetimes"],
  ["huge-uint64.npy", "fit in int64", "18446744073709551615"],
  ["object.npz", '"config.npy"', "object array"],
  ["complex.safetensors", 'tensor "z"', "complex tensor"],
]) {
  test(`refuses ${name} by name`, async () => {
    const load = name.endsWith(".npy") ? loadNpy : loadTensors;
    await rejects(load(fixture(`refused/${name}`)), [name, ...parts]);
  });
}

test.run();
