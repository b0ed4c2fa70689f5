// NumPy and the safetensors package read what we write. GRADSMITH_PYTHON names the interpreter.

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import fc from "fast-check";
import { saveNpy, saveTensors } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { fromValues } from "../../autograd";
import { anyArray, bits, scratch } from "../formats/support";
import { hasPython, PYTHON } from "./peers";

const READER = `
import json, sys, zipfile
import numpy, safetensors.numpy

def read(path):
    if path.endswith(".npy"):
        return {"": numpy.load(path)}
    if path.endswith(".npz"):
        assert zipfile.ZipFile(path).testzip() is None
        return numpy.load(path)
    return safetensors.numpy.load_file(path)

def bits(array):
    return {"dtype": array.dtype.name, "shape": array.shape, "bytes": array.tobytes().hex()}

print(json.dumps([[[key, bits(a)] for key, a in read(path).items()] for path in sys.argv[1:]]))
`;

const HALF_CHECK = `
import os, sys
import numpy, safetensors.numpy

os.chdir(sys.argv[1])
assert safetensors.safe_open("half.safetensors", "numpy").metadata() == {"format": "pt"}
for half in numpy.load("half.npz"), safetensors.numpy.load_file("half.safetensors"):
    for key, exact in numpy.load("exact.npz").items():
        numpy.testing.assert_array_equal(half[key], exact.astype("float16"), strict=True)
`;

const python = (...args) => spawnSync(PYTHON, ["-c", ...args], { encoding: "utf8" });

/** For each file, its arrays as Python sees them, by key. */
function readWithPython(paths) {
  const { status, stdout, stderr } = python(READER, ...paths);
  assert.is(status, 0, stderr);
  return JSON.parse(stdout).map((entries) => new Map(entries));
}

const tensors = fc
  .sample(anyArray, { seed: 2, numRuns: 80 })
  .map(({ values, shape, dtype }) => fromValues(values, shape, dtype));

if (hasPython("numpy", "safetensors.numpy")) {
  test("NumPy reads our .npy files", async () => {
    const folder = scratch();
    const paths = tensors.map((_, i) => join(folder, `${i}.npy`));
    await Promise.all(paths.map((path, i) => saveNpy(path, tensors[i])));
    const seen = readWithPython(paths).map((arrays) => arrays.get(""));
    assert.equal(seen, tensors.map(bits));
  });

  for (const extension of [".npz", ".safetensors"]) {
    test(`Python reads our ${extension} files`, async () => {
      const keys = ["__proto__", "block/0.weight", "größe 重み 🙂", 'a "b"\n', ""];
      const entries = tensors.map((tensor, i) => [keys[i] ?? `layer${i}`, tensor]);
      const paths = ["full", "empty"].map((name) => join(scratch(), name + extension));
      await saveTensors(paths[0], Object.fromEntries(entries));
      await saveTensors(paths[1], {});
      const [full, empty] = readWithPython(paths);
      assert.equal([full.size, empty.size], [entries.length, 0]);
      for (const [key, tensor] of entries) assert.equal(full.get(key), bits(tensor), key);
    });
  }

  test("Python reads our metadata, and finds NumPy's own rounding in our float16", async () => {
    const folder = scratch();
    const floats = tensors.filter(({ dtype }) => dtype.startsWith("float"));
    const state = Object.fromEntries(floats.map((tensor, i) => [`t${i}`, tensor]));
    await saveTensors(join(folder, "exact.npz"), state);
    await saveTensors(join(folder, "half.npz"), state, { dtype: "float16" });
    const options = { dtype: "float16", metadata: { format: "pt" } } as const;
    await saveTensors(join(folder, "half.safetensors"), state, options);
    const { status, stderr } = python(HALF_CHECK, folder);
    assert.is(status, 0, stderr);
  });
}

test.run();
