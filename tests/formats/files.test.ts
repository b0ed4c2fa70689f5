// Saving and loading as users do: paths, keys, atomic writes and wrong arguments.

import * as fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { loadNpy, loadTensors, saveNpy, saveTensors, tensor, zeros } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { bytesOf } from "../../kernels/base/dtype";
import { ArgumentError } from "../../kernels/base/errors";
import { readUpTo } from "../../src/io/bytes";
import { withFile, writeAtomically } from "../../src/io/files";
import { bits, rejects, scratch } from "./support";

for (const name of ["model.safetensors", "model.npz", "MODEL.SafeTensors", "MODEL.NPZ"]) {
  test(`${name} keeps keys, their order and values, in folders that did not exist`, async () => {
    const path = join(scratch(), "runs", "größe 1", name);
    const entries = [
      ["mask", tensor([1, 0, 1], { dtype: "bool" })],
      ["__proto__", tensor([[1.5, -2]], { requiresGrad: true })],
      ["block/重み", tensor(3, { dtype: "int64" })],
      ["then", zeros([0, 2])],
    ];
    await saveTensors(pathToFileURL(path), Object.fromEntries(entries));
    const loaded = await loadTensors(pathToFileURL(path).href);
    const allBits = (pairs) => pairs.map(([key, value]) => [key, bits(value)]);
    assert.equal(allBits(Object.entries(loaded)), allBits(entries));
    assert.is(Object.getPrototypeOf(loaded), Object.prototype);
  });
}

test("the readers take the bytes of a file, wherever in a buffer they lie", async () => {
  const a = tensor([1.5, -2]);
  const shifted = (path: string) => Uint8Array.from([0, ...fs.readFileSync(path)]).subarray(1);
  for (const path of ["a.npz", "a.safetensors"].map((name) => join(scratch(), name))) {
    await saveTensors(path, { a });
    assert.equal(bits((await loadTensors(shifted(path))).a), bits(a));
  }
  const path = join(scratch(), "a.npy");
  await saveNpy(path, a);
  assert.equal(bits(await loadNpy(shifted(path).slice().buffer)), bits(a));
  assert.match(await loadNpy(new Uint8Array(0)).catch(String), /^FileError: loadNpy: expected/);
});

test("an empty state dict round-trips", async () => {
  for (const path of ["a.npz", "a.safetensors"].map((name) => join(scratch(), name))) {
    await saveTensors(path, {});
    assert.equal(await loadTensors(path), {});
  }
});

test("a save holds the values as they were at the call, however many chunks they take", async () => {
  const folder = scratch();
  const values = Int32Array.from({ length: 2 ** 20 + 5 }, (_, i) => i);
  const weight = tensor(values.slice(), { dtype: "int32" });
  const [npy, ...archives] = ["a.npy", "a.npz", "a.safetensors"].map((name) => join(folder, name));
  const saves = [saveNpy(npy, weight), ...archives.map((path) => saveTensors(path, { weight }))];
  weight.data().fill(-1);
  await Promise.all(saves);
  const loaded = [await loadNpy(npy)];
  for (const path of archives) loaded.push((await loadTensors(path)).weight);
  for (const back of loaded) assert.ok(Buffer.from(values.buffer).equals(bytesOf(back.data())));
});

test("of concurrent saves to one path, the last wins and none leaves litter", async () => {
  const folder = scratch();
  const path = join(folder, "a.npy");
  await Promise.all([1e6, 1e4, 100, 1].map((size) => saveNpy(path, zeros([size]))));
  assert.equal((await loadNpy(path)).shape, [1]);
  assert.equal(fs.readdirSync(folder), ["a.npy"]);
});

test("a failed write keeps the old file, leaves no litter and does not stop the next", async () => {
  const folder = scratch({ a: "old" });
  const path = join(folder, "a");
  function* failing() {
    yield Buffer.from("new");
    throw Object.assign(new Error("ENOSPC"), { code: "ENOSPC" });
  }
  await rejects(writeAtomically(path, failing()), [path, "the disk is full"]);
  assert.equal([fs.readdirSync(folder), fs.readFileSync(path, "utf8")], [["a"], "old"]);
  const [failed, next] = [failing(), [Buffer.from("next")]].map((c) => writeAtomically(path, c));
  await Promise.all([rejects(failed, [path]), next]);
  assert.is(fs.readFileSync(path, "utf8"), "next");
});

if (process.platform !== "win32") {
  test("a save writes through a link and keeps the file's permissions", async () => {
    const folder = scratch({ "real.npy": "old" });
    const [real, link] = [join(folder, "real.npy"), join(folder, "link.npy")];
    fs.chmodSync(real, 0o600);
    fs.symlinkSync(real, link);
    await saveNpy(link, tensor(4));
    assert.is((await loadNpy(real)).item(), 4);
    assert.is(fs.statSync(real).mode & 0o777, 0o600);
  });

  // The file is sparse, so it takes no room.
  test("reads from beyond 4 GiB into a file", async () => {
    const path = join(scratch(), "large");
    const file = fs.openSync(path, "w");
    fs.writeSync(file, Uint8Array.of(1, 2, 3), 0, 3, 2 ** 32 + 1);
    fs.closeSync(file);
    const end = await withFile(path, (source) => readUpTo(source, 2 ** 32, 99));
    assert.equal(end, Uint8Array.of(0, 1, 2, 3));
  });
}

test("a file that shrinks while it is read is an error", async () => {
  const path = join(scratch({ a: "12345" }), "a");
  const reading = withFile(path, (source) => {
    fs.truncateSync(path, 2);
    return readUpTo(source, 0, 5);
  });
  await rejects(reading, [path, "expected 5 bytes"]);
});

test("a wrong path is a FileError that names it", async () => {
  const folder = scratch({ "a.npy": "", "a.bin": "", "folder.npz/inner": "" });
  const at = (name) => join(folder, name);
  await rejects(loadTensors(at("none.npz")), [at("none.npz"), "no such file"]);
  await rejects(loadNpy(at("none.npy")), [at("none.npy"), "no such file"]);
  await rejects(loadTensors(at("folder.npz")), [at("folder.npz"), "found a folder"]);
  await rejects(saveTensors(at("folder.npz"), {}), [at("folder.npz"), "found a folder"]);
  await rejects(saveTensors(at("a.bin/b.npz"), {}), ["b.npz", "a file where a folder should be"]);
  await rejects(loadTensors(at("a.bin")), ["safetensors, .npz or", "found an empty file"]);
  await rejects(saveTensors(at("a.npy"), {}), ["use saveNpy"]);
  await rejects(saveTensors(at("a.pt"), {}), [".safetensors or .npz", "found .pt"]);
  await rejects(saveTensors(at("model"), {}), [".safetensors or .npz", "found none"]);
  await rejects(saveNpy(at("b.npz"), tensor(1)), ["use saveTensors"]);
  await rejects(saveTensors(at("b.safetensors"), { __metadata__: tensor(1) }), ["reserves"]);
  assert.equal(fs.readdirSync(folder).sort(), ["a.bin", "a.npy", "folder.npz"]);
});

test("a wrong argument is an ArgumentError that names the function", async () => {
  const path = join(scratch(), "a.npz");
  const refused = (promise, ...parts) => rejects(promise, parts, ArgumentError);
  await refused(loadTensors(undefined), "loadTensors", "got undefined");
  await refused(loadNpy(""), "loadNpy", 'got ""');
  await refused(loadNpy("data://a.npy"), "loadNpy", "file URL");
  await refused(saveTensors({ a: tensor(1) }, path), "saveTensors expects a path");
  await refused(saveTensors(path, new Map([["a", tensor(1)]])), "plain object", "Map");
  await refused(saveTensors(path, tensor(1)), "plain object", "got a tensor");
  await refused(saveTensors(path, { step: 3 }), '"step" to be a tensor, got 3');
  await refused(saveTensors(path, { "\ud800": tensor(1) }), "UTF-8");
  await refused(saveNpy(path, [1, 2]), "saveNpy", "a tensor, got [1, 2]");
});

test.run();
