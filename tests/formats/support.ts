// What the tests of file formats share: fixtures, scratch folders, and checks of arrays and errors.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import fc from "fast-check";
import * as assert from "uvu/assert";
import { arrayClasses, bytesOf, bytesPerElement } from "../../kernels/base/dtype";
import { FileError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";

const root = fs.mkdtempSync(join(tmpdir(), "gradsmith-formats-"));
process.on("exit", () => fs.rmSync(root, { recursive: true, force: true }));

export const fixture = (name) => join(__dirname, "../fixtures/formats", name);
export const checkpoint = (name) => join(__dirname, "../fixtures/torch-files", name);
export const fixtureBytes = (name) => new Uint8Array(fs.readFileSync(fixture(name)));
export const concat = (...chunks) =>
  new Uint8Array(Buffer.concat(chunks.map((c) => Buffer.from(c))));

/** A new folder that holds `files`, given as contents by relative path. */
export function scratch(files = {}) {
  const folder = fs.mkdtempSync(join(root, "case-"));
  for (const [name, contents] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true });
    fs.writeFileSync(join(folder, name), contents);
  }
  return folder;
}

export async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return new Uint8Array(Buffer.concat(all));
}

/** Checks that `promise` rejects with a `kind` whose message holds each of `parts`. */
export async function rejects(promise, parts, kind = FileError) {
  const error = await promise.then(
    () => assert.unreachable(`expected an error that says ${parts}`),
    (error) => error,
  );
  assert.is(error.name, kind.name, error.stack);
  for (const part of parts) assert.ok(error.message.includes(part), `${part} in: ${error.message}`);
}

/** An array or a tensor in a form that compares bit for bit. */
export function bits(array) {
  const bytes = Buffer.from(bytesOf(array.values ?? array.data()));
  return { dtype: array.dtype, shape: [...array.shape], bytes: bytes.toString("hex") };
}

/** Arrays of every dtype and any bit pattern, from 0-d and empty up. */
export const anyArray = fc
  .record({
    dtype: fc.constantFrom(...Object.keys(arrayClasses)),
    shape: fc.array(fc.integer({ min: 0, max: 4 }), { maxLength: 4 }),
  })
  .chain(({ dtype, shape }) => {
    const length = sizeOf(shape) * bytesPerElement(dtype);
    return fc
      .uint8Array({ minLength: length, maxLength: length, max: dtype === "bool" ? 1 : 255 })
      .map((bytes) => ({ dtype, shape, values: new arrayClasses[dtype](bytes.buffer) }));
  });

/** `bytes` with a few of them changed. */
export function mutationsOf(bytes) {
  const change = fc.tuple(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 }));
  return fc
    .uniqueArray(fc.noBias(change), { minLength: 1, maxLength: 3, selector: ([at]) => at })
    .map((changes) => {
      const mutated = bytes.slice();
      for (const [at, mask] of changes) mutated[at] ^= mask;
      return mutated;
    });
}

/** What `promise` gives, or `undefined` if it fails as it should on a damaged file called `name`. */
export function unlessRefused(name, promise) {
  return promise.catch((error) => {
    assert.instance(error, FileError, error.stack);
    assert.ok(error.message.startsWith(name), error.message);
  });
}
