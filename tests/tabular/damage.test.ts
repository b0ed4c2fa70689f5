// Damaged bytes give a result, or an error of ours that names the file.

import * as fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { GradsmithError } from "../../kernels/base/errors";
import { loadTabularModel, readTable } from "../../src/tabular";
import { FIXTURES, folder, saved, workbookParts, workbookWith } from "./support";

const test = suite("damaged tables and models");

const RUNS = 25;
const CSV =
  'Sales\n\ntown;n;price;sold\n"Zü;rich";1;1.234,5 €;31.01.2024 14:30\nBern;2;(7,5);1 Feb 24\nTotal;3;;\n';
const JSON_LINES = '{"a": 1.5, "b": "x\\"y", "c": [1]}\n{"a": NaN, "b": "2024-01-31"}\n';
// prettier-ignore
const INSERTS = ["", "\0", '"', "\n", ";", "-", "0", "9".repeat(12), "e999", "<", "{", "null", " ".repeat(5000)];

const edit = fc.record({
  place: fc.nat(),
  removed: fc.constantFrom(0, 0, 1, 1, 2, 9),
  added: fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 1 }),
    fc.constantFrom(...INSERTS.map((text) => Buffer.from(text))),
  ),
});

async function survives(sound: string | Uint8Array, open: (bytes: Buffer) => Promise<unknown>) {
  await open(Buffer.from(sound));
  const property = fc.asyncProperty(
    fc.array(edit, { minLength: 1, maxLength: 2 }),
    async (edits) => {
      let bytes = Buffer.from(sound);
      for (const { place, removed, added } of edits) {
        const at = place % bytes.length;
        bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
      }
      await open(bytes).catch((error) => {
        assert.instance(error, GradsmithError, error.stack);
        assert.match(error.message, folder, error.stack);
      });
    },
  );
  await fc.assert(property, { seed: 1, numRuns: RUNS });
}

const FILES = {
  "t.csv": CSV,
  "t.txt": Buffer.from(`\ufeff${CSV}`, "utf16le"),
  "t.csv.gz": gzipSync(CSV),
  "t.jsonl": JSON_LINES,
  "t.xlsx": fs.readFileSync(join(FIXTURES, "sales.xlsx")),
};
for (const [name, sound] of Object.entries(FILES))
  test(name, () => survives(sound, (bytes) => readTable(saved(name, bytes))));

// Within the archive, or the checksum would stop all damage before the XML is read.
for (const path of ["xl/worksheets/sheet2.xml", "xl/styles.xml", "xl/workbook.xml"]) {
  const open = (bytes: Buffer) => readTable(saved("t.xlsx", workbookWith({ [path]: bytes })));
  test(path, () => survives(workbookParts()[path], open));
}

for (const name of ["model.json", "weights.safetensors"]) {
  test(name, () => {
    fs.cpSync(join(FIXTURES, "version-2"), folder, { recursive: true });
    return survives(fs.readFileSync(join(folder, name)), async (bytes) => {
      saved(name, bytes);
      await loadTabularModel(folder);
    });
  });
}

test.run();
