import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { readTable } from "../../src/tabular";
import { rejects } from "../support/rejects";
import { FIXTURES, saved, workbookWith } from "./support";

const test = suite("workbooks");

const SALES = join(FIXTURES, "sales.xlsx");
const SHEET = "xl/worksheets/sheet2.xml";

const withRows = (rows: string, parts = {}) => {
  const sheet = `<x:worksheet xmlns:x="x"><x:sheetData>${rows}</x:sheetData></x:worksheet>`;
  return readTable(saved("t.xlsx", workbookWith({ [SHEET]: sheet, ...parts })));
};
const HEADER = '<x:row><x:c t="str"><x:v>a</x:v></x:c></x:row>';

test("a sheet reads as it is shown, from either first day", async () => {
  for (const name of ["sales.xlsx", "sales-1904.xlsx"]) {
    const table = await readTable(join(FIXTURES, name));
    const [sold, at] = [new Date("2024-01-31"), new Date("2024-01-31T14:30:01Z")];
    assert.equal((await table.toObjects()).map(Object.values), [
      ["Zürich <€>", "01234", 2.125, 0.5, sold, at, "08:15:00", true],
      ["Bern", "90210", null, null, new Date("1950-02-01"), null, null, false],
      ["Chur", "07000", 1.375, 1.25, null, null, null, null],
    ]);
    assert.match(table.notes.join(), /"Sales" was read.*Row 1.*a title.*Row 7.*the totals/);
  }
});

test("another sheet is read by its name, and what it lacks is noted", async () => {
  const table = await readTable(SALES, { sheet: "other" });
  assert.equal(await table.column("b"), [null, 3, 4]);
  assert.match(table.notes.join(), /merged range, such as "A3:A4".*formula, such as "B2"/);
  assert.is((await readTable(SALES, { skip: 3, header: false })).rowCount, 3);
  await rejects(readTable(SALES, { sheet: "x" }), 'the sheet "x", found "Empty", "Sales", "Other"');
  await rejects(readTable(SALES, { delimiter: ";" }), "the option delimiter");
});

test("shared strings, prefixes, escapes and cells without a reference", async () => {
  const shared =
    "<sst><si><r><t>東</t></r><r><t>京_x000A_都</t></r><rPh><t>トウ</t></rPh></si></sst>";
  const link = (id: string, type: string, target: string) =>
    `<Relationship Id="${id}" Type="a/${type}" Target="${target}"/>`;
  const links = link("rId2", "worksheet", `/${SHEET}`) + link("s", "sharedStrings", "s.xml");
  const parts = {
    "xl/s.xml": shared,
    "xl/_rels/workbook.xml.rels": `<Relationships>${links}</Relationships>`,
  };
  const table = await withRows(`${HEADER}<x:row><x:c t="s"><x:v>0</x:v></x:c></x:row>`, parts);
  assert.equal(await table.toObjects(), [{ a: "東京\n都" }]);
});

test("a broken workbook names the place and the cause", async () => {
  const cases: [string, string][] = [
    [
      '<row><c t="s"><v>99999</v></c></row>',
      'row 2 of "Sales": expected a number or a known string',
    ],
    ['<row><c r="ZZZ2"/></row>', "cells from left to right"],
    ['<row r="1"/>', "a later row"],
    ["<row>&bomb;</row>", "cannot read it as XML"],
    ["<a>".repeat(100), "at most 64 levels"],
  ];
  for (const [rows, message] of cases) await rejects(withRows(HEADER + rows), "t.xlsx", message);
  await rejects(withRows(HEADER, { "_rels/.rels": "<a/>" }), "expected an .xlsx workbook");
  await rejects(
    readTable(saved("t.xls", Buffer.from("d0cf11e0a1b11ae1", "hex"))),
    "save it as .xlsx",
  );
});

test.run();
