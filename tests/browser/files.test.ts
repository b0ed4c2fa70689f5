// Files as a browser reads them, with a table of responses in place of fetch.

import { suite } from "uvu";
import * as assert from "uvu/assert";
import { besideFile, withFile } from "../../src/io/files.browser";

const test = suite("files in a browser");

const realFetch = globalThis.fetch;
let requests: string[];

const answers: Record<string, () => Response> = {
  "a.bin": () => new Response(Uint8Array.of(1, 2, 3)),
  "b.bin": () => new Response(Uint8Array.of(4)),
  missing: () => new Response(null, { status: 404 }),
  offline: () => {
    throw new TypeError("Failed to fetch");
  },
};

test.before.each(() => {
  requests = [];
  globalThis.fetch = async (url) => (requests.push(String(url)), answers[String(url)]());
});
test.after.each(() => void (globalThis.fetch = realFetch));

const sizeOf = (url: string) => withFile(url, async ({ size }) => size);

test("a file is fetched once for all the tensors of a model, and anew for the next model", async () => {
  const sizes = await withFile("a.bin", async () => [await sizeOf("b.bin"), await sizeOf("b.bin")]);
  assert.equal([...sizes, await sizeOf("a.bin")], [1, 1, 3]);
  assert.equal(requests, ["a.bin", "b.bin", "a.bin"]);
});

test("a failure names the URL and the reason", async () => {
  assert.match(await sizeOf("missing").catch(String), /^FileError: missing: .* status 404\.$/);
  assert.match(await sizeOf("offline").catch(String), /^FileError: offline: .*Failed to fetch/);
});

test("external data stays in the model's folder", async () => {
  const beside = (location: string) => besideFile("w", "/models/a.onnx?v=1/2", location);
  assert.is(await beside("data/w #1"), "/models/data/w%20%231");
  assert.is(await beside("%2e%2e/w"), "/models/%252e%252e/w");
  assert.is(await besideFile("w", "a.onnx", "data:w"), "data%3Aw");
  for (const location of [
    "",
    "../w",
    "a\\..\\..\\w",
    "/w",
    "//host.invalid/w",
    "https://host.invalid/w",
  ]) {
    assert.match(await beside(location).catch(String), "expected a file inside the model's folder");
  }
});

test.run();
