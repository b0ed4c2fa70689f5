// Models in several files, in a folder or a Hugging Face cache, and reading only a part of a file.

import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join, relative } from "node:path";
import { zipSync } from "fflate";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { loadMetadata, loadTensors, nn, onnx, randn, saveTensors, tensor } from "../../src";
import { memorySource } from "../../src/io/bytes";
import { readCheckpointArrays } from "../../src/formats/torch";
import { checkpoint, concat, fixtureBytes, rejects, scratch } from "./support";

const test = suite("shards and prefixes");

const INDEX = "model.safetensors.index.json";
const MAP = { "head.b": "2.safetensors", "body.w": "1.safetensors", "head.w": "2.safetensors" };

/** The path of an index, beside the shards that `MAP` names. */
async function sharded(map: object = MAP) {
  const folder = scratch({
    [INDEX]: JSON.stringify({ metadata: { total_size: 12 }, weight_map: map }),
  });
  await saveTensors(join(folder, "1.safetensors"), { "body.w": tensor(1), spare: tensor(0) });
  await saveTensors(join(folder, "2.safetensors"), { "head.w": tensor(2), "head.b": tensor(3) });
  return join(folder, INDEX);
}

const items = async (path: string, prefix?: string) =>
  Object.entries(await loadTensors(path, { prefix })).map(([key, t]) => `${key}=${t.item()}`);

const ALL = ["head.b=3", "body.w=1", "head.w=2"];

test("an index gives what it lists, in its order, however it was saved", async () => {
  const path = await sharded();
  assert.equal(await items(path), ALL);
  assert.equal(await loadMetadata(path), { total_size: "12" });
  fs.writeFileSync(path, `\ufeff\r\n${fs.readFileSync(path, "utf8")}`, "utf16le");
  assert.equal(await items(path), ALL);
});

test("a shard that the prefix does not need is not opened", async () => {
  const path = await sharded();
  fs.rmSync(join(dirname(path), "1.safetensors"));
  assert.equal(await items(path, "head"), ["b=3", "w=2"]);
  await rejects(loadTensors(path), [INDEX, '"1.safetensors"', "no such file"]);
  await rejects(loadTensors(path, { prefix: "tail" }), ['"tail"', '"head", "body"']);
});

test("shards may be PyTorch files", async () => {
  const whole = await loadTensors(checkpoint("cuda.bin"));
  const key = Object.keys(whole).at(-1);
  const folder = scratch({
    "pytorch_model.bin.index.json": JSON.stringify({ weight_map: { [key]: "1.bin" } }),
    "1.bin": fs.readFileSync(checkpoint("cuda.bin")),
  });
  const found = await loadTensors(join(folder, "pytorch_model.bin.index.json"));
  assert.equal([Object.keys(found), found[key].data()], [[key], whole[key].data()]);
});

test("an index that is wrong, or leads out of its folder, is refused", async () => {
  const outside = join(dirname(await sharded()), "1.safetensors");
  for (const [shard, message] of [
    ["2.safetensors", 'shard "2.safetensors": expected the tensor "body.w"'],
    [INDEX, "expected safetensors"],
    [7, 'the name of a file for "body.w"'],
    [outside, "inside the model's folder"],
    [join("..", relative(dirname(dirname(outside)), outside)), "inside the model's folder"],
    ["link", "links to another place"],
  ]) {
    const path = await sharded({ "body.w": shard });
    fs.symlinkSync(outside, join(dirname(path), "link"));
    await rejects(loadTensors(path), [INDEX, message]);
  }
  await rejects(loadTensors(fs.readFileSync(await sharded())), ["from its path"]);
  await rejects(loadTensors(concat('{ "model_type": "bert" }')), ['"weight_map"']);
});

function link(target: string, path: string) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.rmSync(path, { force: true });
  fs.symlinkSync(relative(dirname(path), target), path);
}

const MARKER = "blobs/.huggingface-shared-blobs";

/** Puts the files of `folder` in a cache as huggingface_hub does. All blobs share their first digits. */
function cached(
  folder: string,
  isShared: (name: string) => boolean,
  hub = scratch({ [MARKER]: "1\n" }),
  id = "a--b",
) {
  const snapshot = join(hub, `models--${id}/snapshots/0/onnx`);
  for (const name of fs.readdirSync(folder)) {
    const hash = `00${createHash("sha256")
      .update(id + name)
      .digest("hex")
      .slice(2)}`;
    const own = join(hub, `models--${id}/blobs`, hash);
    const real = isShared(name) ? join(hub, "blobs/00", hash) : own;
    fs.cpSync(join(folder, name), real);
    if (real !== own) link(real, own);
    link(own, join(snapshot, name));
  }
  return { hub, snapshot };
}

test("shards and external data load from a cache, whichever of the files it shares", async () => {
  const folder = dirname(await sharded());
  const [model, x] = [new nn.Linear(32, 32), randn([1, 32])];
  await onnx.save(model, join(folder, "m.onnx"), { inputs: [x], maxInlineBytes: 0 });
  for (const shared of [/^$/, /./, /\.(safetensors|data)$/, /\.(json|onnx)$/]) {
    const { snapshot } = cached(folder, (name) => shared.test(name));
    assert.equal(await items(join(snapshot, INDEX)), ALL);
    const loaded = await onnx.load(join(snapshot, "m.onnx"));
    assert.ok(loaded.forward(x).allclose(model.forward(x), { atol: 1e-5 }));
  }
});

test("the links of a cache lead to nothing but the files of the same repository", async () => {
  const folder = dirname(await sharded());
  const name = "1.safetensors";
  const blobOf = (snapshot: string) => join(snapshot, fs.readlinkSync(join(snapshot, name)));
  const changes: ((own: string, other: string) => void)[] = [
    (own) => link(join(folder, name), blobOf(own)),
    (own) => link(join(folder, name), fs.realpathSync(join(own, name))),
    (own, other) => link(blobOf(other), join(own, name)),
    (own, other) => link(fs.realpathSync(blobOf(other)), join(own, name)),
    (own) => link(fs.realpathSync(blobOf(cached(folder, () => true).snapshot)), blobOf(own)),
  ];
  for (const change of changes) {
    for (const isShared of [() => true, (file) => file !== INDEX]) {
      const { hub, snapshot } = cached(folder, isShared);
      change(snapshot, cached(folder, () => true, hub, "c--d").snapshot);
      await rejects(loadTensors(join(snapshot, INDEX)), ["links to another place"]);
    }
  }
  const { hub, snapshot } = cached(folder, (file) => file !== INDEX);
  fs.rmSync(join(hub, MARKER));
  await rejects(loadTensors(join(snapshot, INDEX)), ["links to another place"]);
});

test("an array outside the prefix is not read", async () => {
  const bytes = zipSync({
    "names.npy": fixtureBytes("refused/strings.npy"),
    "data.x.npy": fixtureBytes("version1.npy"),
  });
  assert.equal(Object.keys(await loadTensors(bytes, { prefix: "data" })), ["x"]);
  await rejects(loadTensors(bytes), ["strings"]);
});

test("PyTorch's old format is read only a little beyond its pickles, however long they are", async () => {
  const file = fs.readFileSync(checkpoint("legacy2.pth"));
  const whole = await readCheckpointArrays(memorySource("old", file));
  // The first pickle ends at byte 14. A string that is pushed and popped there changes nothing.
  for (const length of [
    0,
    ...Array.from({ length: 12 }, (_, i) => 2 ** 16 - 150 - 7 * i),
    300_000,
  ]) {
    const padding = concat(
      "X",
      new Uint8Array(Uint32Array.of(length).buffer),
      new Uint8Array(length),
      "0",
    );
    const bytes = concat(file.subarray(0, 14), padding, file.subarray(14), new Uint8Array(2 ** 22));
    const source = memorySource("old", bytes);
    let read = 0;
    const readInto = (target, at) => ((read += target.length), source.readInto(target, at));
    assert.equal(await readCheckpointArrays({ ...source, readInto }), whole);
    assert.ok(read < 2 ** 21, `${read} bytes were read`);
  }
});

test.run();
