// Definitions in JSON files: the committed version, files as people save them, and mistakes.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { loadDefinition, nn, randn, tensor, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { DefinitionError } from "../../layers/definition/problems";
import { memorySource } from "../../src/io/bytes";
import { readDefinition } from "../../src/formats/definition";
import { concat, rejects, scratch } from "./support";

const VERSION_1 = join(__dirname, "../fixtures/definitions/version1.json");
const text = readFileSync(VERSION_1, "utf8");
const read = (contents: string | Uint8Array) =>
  readDefinition(memorySource("m.json", concat(contents)), {});

test("version 1 builds the model that it always has", async () => {
  const model = nn.fromDefinition<Tensor[]>(await loadDefinition(VERSION_1));
  assert.is(model.name, "résumé");
  assert.equal(
    Object.fromEntries(model.namedParameters().map(([key, { shape }]) => [key, shape])),
    {
      "conv.weight": [3, 3, 3, 3],
      "norm.weight": [3],
      "norm.bias": [3],
      "words.weight": [10, 4],
      "reader.weight_ih_l0": [15, 4],
      "reader.weight_hh_l0": [15, 5],
      "reader.bias_ih_l0": [15],
      "reader.bias_hh_l0": [15],
      "head.weight": [2, 17],
      "head.bias": [2],
    },
  );
  const outputs = model.forward(randn([1, 3, 8, 8]), tensor([[1, 9, 4]], { dtype: "int64" }));
  assert.equal(
    outputs.map(({ shape }) => shape),
    [
      [1, 2],
      [1, 17],
    ],
  );
});

for (const [title, contents] of Object.entries({
  "a byte-order mark": `\ufeff${text}`,
  CRLF: text.replaceAll("\n", "\r\n"),
  "UTF-16": Buffer.from(`\ufeff${text}`, "utf16le"),
  "big-endian UTF-16 without a mark": Buffer.from(text, "utf16le").swap16(),
})) {
  test(`reads ${title}`, async () => assert.equal(await read(contents), JSON.parse(text)));
}

for (const [title, [contents, ...parts]] of Object.entries({
  "an empty file": ["", "an empty file"],
  "a web page": ["<!DOCTYPE html>", "HTML page"],
  "a code page": [Buffer.from(text, "latin1"), "line 3, column 13", "Save the file as UTF-8"],
  "a comment": ["{\n  // hello\n}", "line 2, column 3", "no comments"],
  "a last comma": ['{"layers": [1,]}', "column 14", "no comma before"],
  "Python's literals": ['{"bias": False}', '"False"', "true, false and null"],
  "a key twice": ['{"name": "a", "name": "b"}', '"name" is in this object twice'],
  "a cut file": [text.slice(0, 300), "the end of the file"],
  "deep nesting": ["[".repeat(1e5), "32 levels"],
  "a huge file": [new Uint8Array(2 ** 24 + 1), "at most 16777216 bytes"],
} as Record<string, [string | Uint8Array, ...string[]]>)) {
  test(`refuses ${title}`, () => rejects(read(contents), ["m.json", ...parts]));
}

test("the problems of a definition come with the name of its file", async () => {
  const path = join(scratch({ "m.json": text.replace('"GRU"', '"GRUU"') }), "m.json");
  await rejects(loadDefinition(path), [`${path} has 1 problem`, 'mean "GRU"'], DefinitionError);
  await rejects(loadDefinition(VERSION_1, { maxBytes: 9 }), ["maxBytes"], DefinitionError);
  await rejects(loadDefinition(`${path}.old`), ["no such file"]);
});

test.run();
