import * as fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { column, readTable, sql, writeCsv } from "../../src/tabular";
import { dateReader } from "../../src/tabular/sources/spellings";
import { rejects } from "../support/rejects";
import { assertClose, folder, saved } from "./support";

const test = suite("reading tables");

const read = (text: string | Uint8Array, options = {}, name = "t.csv") =>
  readTable(saved(name, text), options);
const rows = async (...args: Parameters<typeof read>) => (await read(...args)).toObjects();
const values = async (cells: string[], options = {}) =>
  (await read(`k|v\n${cells.map((cell) => `k|${cell}`).join("\n")}`, options)).column("v");

const CLEAN = "town,zip,price,sold\nZürich €,01234,1234.5,2024-01-31\nBern,90210,,2024-02-01\n";
const WANTED = [
  { town: "Zürich €", zip: "01234", price: 1234.5, sold: new Date("2024-01-31") },
  { town: "Bern", zip: "90210", price: null, sold: new Date("2024-02-01") },
];
const utf16 = Buffer.from(`\ufeff${CLEAN}`, "utf16le");

const SAVED = {
  clean: CLEAN,
  "a byte-order mark": `\ufeff${CLEAN}`,
  "UTF-16": utf16,
  "UTF-16, big-endian and unmarked": Buffer.from(utf16.subarray(2)).swap16(),
  "Windows-1252": Buffer.from(CLEAN.replace("€", "\x80"), "latin1"),
  gzip: gzipSync(CLEAN),
  "UTF-16 in gzip": gzipSync(utf16),
  "CRLF, and none at the end": CLEAN.trim().replaceAll("\n", "\r\n"),
  "CR alone": CLEAN.replaceAll("\n", "\r"),
  tabs: CLEAN.replaceAll(",", "\t"),
  "decimal commas": CLEAN.replaceAll(",", ";").replace("1234.5", "1.234,5"),
  "a declared separator": `sep=;\n${CLEAN.replaceAll(",", ";")}`,
  thousands: CLEAN.replace("1234.5", '"$1,234.50"'),
  "a title": `Sales, 2024\n\n${CLEAN}`,
  "a padded title": `Sales,,,\n,,,\n${CLEAN}`,
  "blank rows": `\n${CLEAN.replaceAll("\n", "\n\n , ,,\n")}`,
  spaces: CLEAN.replaceAll(",", " ,\u00a0 ").replace("Bern", '  "Bern"'),
  "empty columns": CLEAN.replace(/^.+$/gm, ",$&,,"),
  "N/A": CLEAN.replace(",,", ",#N/A,"),
  "a dash": CLEAN.replace(",,", ",-,"),
  "Excel's text formula": CLEAN.replace("01234", '"=""01234"""'),
  "day first": CLEAN.replace("2024-01-31", "31/01/2024").replace("2024-02-01", "1/2/2024"),
  "month first": CLEAN.replace("2024-01-31", "1/31/24").replace("2024-02-01", "2/1/24"),
  "named months": CLEAN.replace("2024-01-31", '"January 31st, 2024"').replace(
    "2024-02-01",
    "01-FEB-24",
  ),
};

for (const [form, contents] of Object.entries(SAVED))
  test(`a file with ${form}`, async () => assert.equal(await rows(contents), WANTED));

test("JSON in its three shapes, objects and Parquet", async () => {
  const lines = WANTED.map((row) => JSON.stringify(row));
  for (const text of [
    `[${lines}]`,
    lines.join("\r\n"),
    `{"data":\n[${lines}]}`.replace("null", "NaN"),
  ])
    assert.equal(await rows(Buffer.from(`\ufeff${text}`, "utf16le"), {}, "t.json"), WANTED);
  assert.equal(await (await readTable(WANTED)).toObjects(), WANTED);
  assert.equal(await rows('[{"id": 9007199254740993}]', {}, "t.json"), [{ id: 9007199254740993n }]);
  // Written by pyarrow. The name would be a pattern to DuckDB.
  const parquet = fs.readFileSync(join(__dirname, "../fixtures/tabular/sales.parquet"));
  saved("s1.parquet", "another file");
  assert.equal(await rows(parquet, {}, "s[1].parquet"), WANTED);
  await rejects(
    read(parquet.subarray(0, 200), {}, "cut.parquet"),
    /cut.parquet: cannot read it as Parquet/,
  );
});

test("what was skipped or assumed is noted", async () => {
  assert.match(
    (await read(SAVED["a title"])).notes.join(),
    'Line 1, "Sales 2024", was taken as a title',
  );
  assert.equal((await read(SAVED["blank rows"])).notes, ["Skipped 6 blank rows."]);
  assert.match((await read(SAVED["Windows-1252"])).notes.join(), /Windows-1252.*Zürich €.*line 2/);
});

test("one accent, early or late, decides the encoding", async () => {
  const filler = "Bern,1\n".repeat(40_000);
  const encoders = [
    (text: string) => Buffer.from(text),
    (text: string) => Buffer.from(text.replace("€", "\x80").replace("’", "\x92"), "latin1"),
    (text: string) => Buffer.from(text, "utf16le"),
    (text: string) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  ];
  for (const encode of encoders) {
    for (const [word, before] of [
      ["café", ""],
      ["€ Bar", ""],
      ["it’s", ""],
      ["São", filler],
    ]) {
      const towns = await (await read(encode(`town,n\n${before}${word},2\n`))).column("town");
      assert.is(towns.at(-1), word);
    }
  }
  assert.equal(await rows(Buffer.from("BMI,é\n1,2\n", "latin1")), [{ BMI: 1, é: 2 }]);
  assert.equal(await rows("BMI,é\n1,\ufffd\n"), [{ BMI: 1, é: "\ufffd" }]);
  const cyrillic = Buffer.from("a\n\xcc\xee\xf1\xea\xe2\xe0\n", "latin1");
  assert.match((await read(cyrillic)).notes.join(), /on line 2.*--encoding/);
  assert.equal(await rows(cyrillic, { encoding: "cp1251" }), [{ a: "Москва" }]);
});

test("a first row that is like the others is no header", async () => {
  const names = async (text: string, options = {}) =>
    (await read(text, options)).columns.map(({ name }) => name).join();
  for (const text of ["1,2\n3,4", "2024-01-01,5\n2024-01-02,6", "5.1,a\n4.9,a", "a,x\nb,x\na,y"]) {
    const table = await read(text);
    assert.equal([table.columns[1].name, table.rowCount], ["column2", text.split("\n").length]);
    assert.match(table.notes.join(), /Line 1.*taken as data.*--header/);
  }
  for (const header of ["land,2019,2021", "0,1,2", "id,400.5,410,420", "2019,2020"]) {
    const table = await read(`${header}\n${header.replace(/[\d.]+/g, "7").replace(/[a-z]+/, "x")}`);
    assert.equal([table.columns.map(({ name }) => name).join(), table.rowCount], [header, 1]);
    assert.match(table.notes.join(), /taken as the header.*--no-header/);
  }
  assert.is(await names("a,b\nx,y\na,b\nz,w"), "a,b");
  assert.is(await names("a,b\nx,y", { header: false }), "column1,column2");
  assert.is(await names("5,3\n1,2", { header: true }), "5,3");
  await rejects(readTable(WANTED, { header: false }), "the option header");
});

test("a last row of totals is left out, and a doubtful one is named", async () => {
  const body = `day;n;sum\n${[1, 2, 3, 4, 5].map((i) => `2024-01-0${i};${i};${i},5\n`).join("")}`;
  const summed = await read(`${body}Grand total;3;17,5`);
  assert.equal([summed.rowCount, summed.columns[0].type], [5, "date"]);
  assert.match(summed.notes.join(), /Line 7.*holds the totals/);
  for (const last of [";15;17,5", "Total Recall;1;2"]) {
    const table = await read(body + last);
    assert.is(table.rowCount, 6);
    assert.match(table.notes.join(), /Line 7.*may hold totals/);
  }
  assert.equal((await read(`${body};15;1`)).notes, []);
});

test("version numbers are no dates", async () => {
  const read1 = (name: string, cells: string[], options = {}) =>
    read([name, ...cells].join("\n"), options);
  for (const [name, cells, type] of [
    ["app", ["1.2.10", "2.10.13"], "text"],
    ["app", ["13.1.10", "1.13.10"], "text"],
    ["ide_version", ["2024.1.3", "2023.2.1"], "text"],
    ["sold", ["1.2.24", "17.11.23"], "date"],
  ] as [string, string[], string][]) {
    const table = await read1(name, cells);
    assert.is(table.columns[0].type, type, String(cells));
    assert.match(table.notes.join(), /was read as a (?:version|date)/);
  }
  for (const table of [
    await read1("Datum", ["1.2.10"]),
    await read1("app", ["01.02.10"]),
    await read1("app", ["1.2.10"], { types: { app: "date" } }),
  ])
    assert.equal(
      [(await table.toObjects()).flatMap(Object.values), table.notes],
      [[new Date("2010-02-01")], []],
    );
});

test("a number stays itself beside text with decimal commas", async () => {
  assert.equal(await (await readTable([{ a: 2.125, b: "1,5" }])).toObjects(), [
    { a: 2.125, b: 1.5 },
  ]);
});

test("any time reads back from its usual spellings", () => {
  const times = fc.date({
    min: new Date("1000-01-01"),
    max: new Date("9999-01-01"),
    noInvalidDate: true,
  });
  const spelled = fc.property(times, (time) => {
    const [micros, whole] = [Number(time), Math.floor(Number(time) / 1000) * 1000].map(
      (ms) => BigInt(ms) * 1000n,
    );
    assert.is(dateReader("mdy")(time.toISOString()), micros);
    assert.is(dateReader("mdy")(time.toISOString().slice(0, 19)), whole);
    assert.is(dateReader("mdy")(time.toUTCString()), whole);
    assert.is(dateReader("mdy")(time.toLocaleString("en-US", { timeZone: "UTC" })), whole);
    assert.is(dateReader("dmy")(time.toLocaleString("de-DE", { timeZone: "UTC" })), whole);
  });
  fc.assert(spelled, { seed: 1 });
  for (const text of ["2023-02-29", "2024-13-01", "2024-01-01 25:00", "1/1/2024 13:00 pm"])
    assert.is(dateReader("dmy")(text), undefined, text);
});

test("spellings of numbers", async () => {
  const cells = [
    "(1,200.50)",
    "−3",
    "4-",
    "1 000",
    "1'000.5",
    "-$5",
    "1,23,456",
    ".5",
    "1e-3",
    "-inf",
  ];
  assert.equal(await values(cells), [
    -1200.5,
    -3,
    -4,
    1000,
    1000.5,
    -5,
    123456,
    0.5,
    0.001,
    -Infinity,
  ]);
  assert.equal(await values(["12,5 %", "50%"]), [0.125, 0.5]);
  assert.equal(await values(["007", "12"]), ["007", "12"]);
  assert.equal(await values(["007", "12"], { types: { V: "number" } }), [7, 12]);
  assert.equal(await values(["NA", "EU"]), ["NA", "EU"]);
  assert.equal(await values(["NA", "None", "Some"]), [null, "None", "Some"]);
  assert.equal(await values(["-999", "1"], { missing: ["-999"] }), [null, 1]);
  assert.equal(await values(["TRUE", "false"]), [true, false]);
});

test("spellings of times", async () => {
  const cells = [
    "2024-03-05T14:30:00Z",
    "2024-03-05 16:30+02:00",
    "Tue, 5 Mar 2024 2:30 PM",
    "5.3.2024 14:30:00.000",
    "2024/3/5 14:30",
  ];
  assert.equal(
    await values(cells),
    cells.map(() => new Date("2024-03-05T14:30Z")),
  );
  assert.equal(await values(["20240305"], { types: { v: "date" } }), [new Date("2024-03-05")]);
});

test("an ambiguous value is decided by another column or an option, or else refused", async () => {
  await rejects(read("a;b\n1,234;x"), '"a" has "1,234" on line 2', "--decimal");
  assert.equal(await rows("a;b\n1,234;0,5"), [{ a: 1.234, b: 0.5 }]);
  assert.equal(await rows("a;b\n1,234;x", { decimal: "." }), [{ a: 1234, b: "x" }]);
  await rejects(values(["01/02/2024"]), '"01/02/2024" on line 2', "--date-order");
  assert.equal(await values(["01/02/2024"], { dateOrder: "mdy" }), [new Date("2024-01-02")]);
  assert.equal((await rows("a,b\n01/02/2024,13/02/2024"))[0].a, new Date("2024-02-01"));
  await rejects(values(["1.5", "2,5"]), "mixes decimal marks");
  await rejects(values(["13/01/2024", "01/13/2024"]), "mixes the orders");
  await rejects(values(["$1", "€2"]), "mixes the units");
});

test("broken files name the line and the cause", async () => {
  const cases: [string | Uint8Array, RegExp][] = [
    ['a,b\n"x\ny",1\n1,2\n3\n', /line 5: expected 2 fields as in the header, found 1/],
    ["a,b\n1,2\n1,2\n3,4,5\n", /line 4: expected 2 fields/],
    ['a,b\n1,2\n3,"4\n5,6\n', /line 3: a quote is not closed/],
    ["a,b\nx,1,2\ny,3,4\n", /line 2: expected 2 fields/],
    ["a,A\n1,2\n", /columns 1 and 2 are both named/],
    ["", /an empty file/],
    ["<!doctype html>", /an HTML page/],
    [gzipSync(CLEAN).subarray(0, 40), /intact compressed data/],
    [Buffer.concat([Buffer.from("a\né\n"), Buffer.from("é\n", "latin1")]), /on line 3.*--encoding/],
    ['[{"a": 1},\n{"a": }]', /line 2, column 7/],
  ];
  for (const [contents, pattern] of cases) await rejects(read(contents), "t.csv: ", pattern);
  await rejects(
    values(["1", "x"], { types: { v: "number" } }),
    'should hold numbers, but has "x" on line 3',
  );
  await rejects(readTable(join(folder, "none.csv")), "no such file");
  await rejects(read(CLEAN, { delimeter: ";" }), 'no option "delimeter"');
});

test("SQL derives, joins and summarises, and what is interpolated stays a value", async () => {
  const [name, nasty] = ['x"; DROP TABLE t; --', "'); SELECT 1; --"];
  const table = await readTable(
    [1, 2, 3].map((day) => ({ day, [name]: day === 2 ? nasty : "no" })),
  );
  const found =
    await sql`SELECT day -${-1} AS next FROM ${table} WHERE ${column(name)} IN (${[nasty, "\0"]});`;
  assert.equal(await found.toObjects(), [{ next: 3 }]);
  const derived = await sql`
    SELECT lag(day) OVER w AS before, sum(day) OVER w AS total, next FROM ${table}
    LEFT JOIN ${found} ON day = next WINDOW w AS (ORDER BY day) ORDER BY day DESC`;
  assert.equal((await derived.toObjects())[0], { before: 2, total: 6, next: 3 });
  assertClose(await table.describe("DAY"), {
    rows: 3,
    missing: 0,
    distinct: 3,
    mean: 2,
    std: 1,
    quantiles: [1, 1.2, 1.5, 2, 2.5, 2.8, 3],
  });
  assert.equal((await table.describe(name, { top: 1 })).top, [["no", 2]]);
  const flows = await sql`SELECT npv(0.1, [110, 121]) AS npv, irr([-200, 110, 121]) AS irr`;
  assertClose(await flows.toObjects(), [{ npv: 200, irr: 0.1 }]);
  await rejects(sql`SELECT '${nasty}'`, "outside of quotes");
  await rejects(sql`SELECT nothing FROM ${table}`, /sql: .*nothing/);
});

test("written CSV holds no formula, and reads back the same", async () => {
  const path = join(folder, "out.csv");
  await writeCsv(
    await readTable([
      { "=a": "@b", n: -1 },
      { "=a": null, n: null },
    ]),
    path,
  );
  assert.is(fs.readFileSync(path, "utf8"), "'=a,n\n'@b,-1\nNA,NA\n");
  const text = fc
    .string({ unit: fc.constantFrom(..."=+-@',;\"\n\t|é") })
    .map((each) => `${each}z`.trim());
  const row = fc.record({ name: text, value: fc.double({ noNaN: true }).map((x) => x + 0) });
  const roundTrip = fc.asyncProperty(fc.array(row, { minLength: 1 }), async (written) => {
    await writeCsv(await readTable(written), path, { bom: true });
    const plain = (await (await readTable(path)).toObjects()).map((each) => ({
      ...each,
      value: Number(each.value),
    }));
    assert.equal(
      plain,
      written.map((each) => ({ ...each })),
    );
  });
  await fc.assert(roundTrip, { seed: 1, numRuns: 25 });
});

test.run();
