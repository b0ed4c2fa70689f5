import * as fs from "node:fs";
import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { onnx } from "../../src";
import {
  diagnose,
  fitTable,
  loadTabularModel,
  readTable,
  sql,
  writeCsv,
  writeReport,
} from "../../src/tabular";
import { ROOT, run } from "../support/process";
import { rejects } from "../support/rejects";
import { assertClose, DATASETS, expected, FIXTURES, folder, INPUTS, loans, saved } from "./support";

const test = suite("tabular models");

const QUIET = { progress: false, seed: 0 };
const rows = loans(600);
let fitted;
const regression = async () =>
  (fitted ??= await fitTable(await readTable(rows), "loss", { ...QUIET, inputs: INPUTS }));
const predictions = async (model, source) => (await model.predict(source)).column("prediction");

test("a regression learns from numbers, levels, embedded codes and missing values", async () => {
  const { model, validation, history, trainingRows } = await regression();
  assert.equal(
    model.features.map(({ role }) => role),
    ["continuous", "oneHot", "embedding", "date", "continuous"],
  );
  assert.equal(
    [trainingRows, validation.rowCount, history.ending, history.compiled],
    [510, 90, "early", true],
  );
  const diagnosis = await diagnose(validation, model);
  assert.ok(diagnosis.scores().r2 > 0.98);
  const [{ values, fitted }] = diagnosis.marginal("amount");
  const varied = await sql`SELECT * REPLACE (${values[3]} AS amount) FROM ${validation}`;
  assertClose(fitted[3], (await predictions(model, varied)).reduce((a, b) => a + b) / 90, 1e-6);
});

test("the encoding is learned from the training rows alone", async () => {
  const { model, validation } = await regression();
  const training = await sql`FROM ${await readTable(rows)} EXCEPT FROM ${validation}`;
  assertClose(model.features[0].mean, (await training.describe("amount")).mean);
  const other = await readTable(rows.slice(0, 9).map((row) => ({ ...row, region: "north" })));
  const apart = await fitTable(training, "loss", {
    ...QUIET,
    inputs: ["region"],
    validation: other,
    epochs: 1,
  });
  assert.is(apart.model.features[0].size, 3);
  assert.match(apart.notes.join(), /"region" has a level .* in 9 rows, such as "north"/);
});

test("if either file of a model cannot be saved, the other is not written", async () => {
  const { model } = await regression();
  for (const blocked of ["model.json", "weights.safetensors"]) {
    const target = join(folder, `without-${blocked}`);
    fs.mkdirSync(join(target, blocked), { recursive: true });
    await rejects(model.save(target), `${join(target, blocked)}: expected a file, found a folder`);
    assert.equal(fs.readdirSync(target), [blocked]);
  }
});

test("a saved model predicts from raw columns in any order and spelling", async () => {
  const { model } = await regression();
  await model.save(join(folder, "model"));
  const loaded = await loadTabularModel(join(folder, "model"));
  const clean = [
    { amount: 1234.5, region: "east", branch: "007", opened: "2024-03-05", rate: null },
  ];
  const messy = saved(
    "messy.csv",
    "Loans\nRATE; Opened;note;Branch;Region;Amount\nn/a;5 Mar 2024;1,234;007;EAST;1.234,5\n",
  );
  assert.equal(await predictions(loaded, messy), await predictions(model, clean));
  const odd = await loaded.predict([{ ...clean[0], id: "=1", amount: null, branch: "new" }], {
    keep: ["id"],
  });
  assert.equal(
    odd.columns.map(({ name }) => name),
    ["id", "prediction"],
  );
  assert.match(odd.notes.join(), /"amount" is missing in 1 row.*"branch" has a level/);
  await rejects(
    loaded.predict([{ amount: 1, region: "east" }]),
    'the columns "branch", "opened", "rate"',
  );
  await rejects(
    loaded.predict(await readTable([{ ...clean[0], amount: "lots" }])),
    '"lots" on row 1',
  );
  await rejects(loaded.predict([{ ...clean[0], amount: Infinity }]), "finite numbers");
});

const DOUBTFUL = "km,sold,doors\n2.500,01/02/2024,-1\n";

test("predict reads a doubtful file as the training file was written", async () => {
  const lines = rows
    .slice(0, 40)
    .map((_, i) => `${1 + (i % 9)}.${100 + i};${1 + (i % 28)}/3/2024;${(i % 5) - 1};${i},5`);
  const path = saved("cars.csv", `km;sold;doors;price\n${lines.join("\n")}`);
  const table = await sql`FROM ${await readTable(path, { missing: ["-1"] })} WHERE km > 0`;
  await (
    await fitTable(table, "price", { ...QUIET, epochs: 1, hidden: [2] })
  ).model.save(join(folder, "cars"));
  const model = await loadTabularModel(join(folder, "cars"));
  const encoded = async (source, options?) => (await model.encode(source, options)).toArray();
  const clean = { km: 2500, sold: "2024-02-01", doors: null };
  const doubtful = saved("doubtful.csv", DOUBTFUL);
  assert.equal(await encoded(doubtful), await encoded([clean]));
  assert.match(
    (await model.predict(doubtful)).notes.join(),
    /"2.500".*as in training.*"01.02.2024"/,
  );

  // An option, the file's own evidence and a true number each come first.
  const other = await encoded([{ ...clean, km: 2.5, sold: "2024-01-02" }]);
  assert.equal(await encoded(doubtful, { decimal: ".", dateOrder: "mdy" }), other);
  assert.equal(
    await encoded([{ km: "2.500", sold: "1/2/2024", doors: null, a: "0.5", b: "1/13/2024" }]),
    other,
  );
  assert.equal(
    await encoded([{ ...clean, km: 2.125 }]),
    await encoded([{ ...clean, km: "2,1250" }]),
  );
  const unaware = await readTable(doubtful, { dateOrder: "dmy" });
  assert.match((await model.predict(unaware)).notes.join(), '"km" had decimal commas in training');
});

test("spellings of a level are one input, and totals are named", async () => {
  const towns = [
    "York",
    "York",
    "YORK",
    "Le\u00a0Puy",
    "Le Puy",
    "Le Puy",
    "Z\u00fcrich",
    "Z\u00fcrich",
    "Zu\u0308rich",
  ];
  const table = await readTable(
    rows.slice(0, 45).map(({ loss }, i) => ({ town: i === 20 ? "Subtotal" : towns[i % 9], loss })),
  );
  const options = { ...QUIET, epochs: 1, validation: 0 };
  const { model, notes } = await fitTable(table, "loss", options);
  assert.equal([...model.features[0].levels].sort(), ["Le Puy", "Subtotal", "York", "Z\u00fcrich"]);
  assert.match(notes.join(), /"Subtotal" on row 21.*"York", "YORK" are taken as one level/);
  assert.equal(
    await predictions(model, [{ town: "YORK" }]),
    await predictions(model, [{ town: "York" }]),
  );
  const codes = await fitTable(table, "loss", { ...options, roles: { town: "category" } });
  assert.is(codes.model.features[0].size, 7);
});

test("pandas' index is no input, even where it repeats", async () => {
  const text = `,Unnamed: 0,x,y\n${rows
    .slice(0, 12)
    .map((_, i) => `${i % 6},${i % 4},${i % 5},${i}.5\n`)
    .join("")}`;
  for (const path of [saved("joined.csv", text), join(FIXTURES, "joined.parquet")]) {
    const { model, notes } = await fitTable(await readTable(path), "y", { ...QUIET, epochs: 1 });
    assert.equal(
      model.features.map(({ name }) => name),
      ["x"],
    );
    assert.match(notes.join(), "it is the index of the rows");
  }
});

test("names and levels may be those of an object's own members", async () => {
  const words = ["__proto__", "constructor", "toString", "then", "rowid"];
  const lines = rows
    .slice(0, 40)
    .map((_, i) => `${words[i % 5]},${i % 7}.5,${words[i % 3]},${i % 4},${i % 9}`);
  const table = await readTable(saved("members.csv", `${words}\n${lines.join("\n")}`));
  assert.equal(
    Object.keys((await (await readTable(await table.toObjects())).toObjects())[0]),
    words,
  );
  const roles = Object.fromEntries([["__proto__", "embedding" as const]]);
  const fitted = await fitTable(table, "toString", { ...QUIET, epochs: 1, roles });
  await fitted.model.save(join(folder, "members"));
  const model = await loadTabularModel(join(folder, "members"));
  assert.equal([model.features[0].name, model.features[0].role], ["__proto__", "embedding"]);
  assert.equal(
    await predictions(model, join(folder, "members.csv")),
    await predictions(fitted.model, table),
  );
  await writeReport(fitted, join(folder, "members.html"), { by: ["__proto__"] });
  assert.match(fs.readFileSync(join(folder, "members.html"), "utf8"), /<text[^<>]*>__proto__</);
});

test("a classifier exports to ONNX", async () => {
  const { model, validation } = await fitTable(await readTable(rows), "grade", {
    ...QUIET,
    ignore: ["loss"],
    hidden: [32],
    roles: { region: { embedding: 2 }, branch: "oneHot" },
  });
  assert.ok((await diagnose(validation, model)).scores().accuracy > 0.85);
  const [encoded, path] = [await model.encode(validation), join(folder, "grade.onnx")];
  await onnx.save(model, path, { inputs: [encoded.slice(0, 0, 1)] });
  const probabilities = (await (await model.predict(validation)).toObjects()).map((row) =>
    Object.values(row).slice(1),
  );
  assertClose((await onnx.load(path)).forward(encoded).toArray(), probabilities, 1e-5);
});

test("version 2 of the format opens, with its conventions", async () => {
  const model = await loadTabularModel(join(FIXTURES, "version-2"));
  const wanted = await (
    await readTable(join(FIXTURES, "version-2/predictions.csv"))
  ).column("prediction");
  assertClose(await predictions(model, saved("doubtful.csv", DOUBTFUL)), wanted, 1e-5);
});

test("version 1 of the format opens, and a damaged one is refused", async () => {
  const old = join(FIXTURES, "version-1");
  const wanted = await (await readTable(join(old, "predictions.csv"))).toObjects();
  assertClose(
    await (await (await loadTabularModel(old)).predict(loans(4))).toObjects(),
    wanted,
    1e-5,
  );
  const text = fs.readFileSync(join(old, "model.json"), "utf8");
  fs.copyFileSync(join(old, "weights.safetensors"), join(folder, "weights.safetensors"));
  for (const [from, to, message] of [
    ['"version": 1', '"version": 3', "newer gradsmith"],
    [/"scale": [\d.]+/, '"scale": 0', "features[0].scale to be a number above 0"],
    [/"hidden": \[\s*4/, '"hidden": [4000000000', "weights of"],
  ]) {
    saved("model.json", text.replace(from, to as string));
    await rejects(loadTabularModel(folder), message);
  }
});

test("no row or column is left out without a note, and a slip is no category", async () => {
  const extra = rows.map((row, i) => ({
    ...row,
    userId: i,
    name: `n${i}`,
    one: 1,
    loss: i === 4 ? null : row.loss,
  }));
  const { notes } = await fitTable(await readTable(extra), "loss", { ...QUIET, epochs: 1 });
  assert.equal(notes, [
    'Left out 1 row without "loss"; the first is row 5.',
    '"userId" is not an input: it numbers the rows.',
    '"name" is not an input: its values hardly repeat.',
    '"one" is not an input: it has one value.',
  ]);
  const slip = await readTable(
    rows.map((row, i) => (i === 300 ? { ...row, amount: "12..5" } : row)),
  );
  await rejects(fitTable(slip, "loss", QUIET), '"amount" holds numbers, but also "12..5"');
  await rejects(fitTable(slip, "amount", QUIET), '"amount" holds numbers, but also "12..5"');
  await rejects(fitTable(slip, "lose", QUIET), 'expected the column "lose"');
  await rejects(fitTable(slip, "loss", { hidden: [0] }), "each hidden size");
});

test("names and values stay text in the report", async () => {
  const nasty = "<script>'\"&";
  const table = await readTable(
    rows.map(({ region, grade }) => ({ [nasty]: region + nasty, [`y${nasty}`]: grade + nasty })),
  );
  await writeReport(
    await fitTable(table, `y${nasty}`, { ...QUIET, epochs: 2 }),
    join(folder, "r.html"),
    { by: [nasty] },
  );
  const page = fs.readFileSync(join(folder, "r.html"), "utf8");
  assert.not.match(page, /<script|(src|href)=/);
  assert.ok(page.match(/<svg/g)!.length > 12);
});

for (const { file, target, inputs, score } of expected.peers) {
  test(`on ${file}, the defaults are within 0.03 of scikit-learn's MLP`, async () => {
    const known = (await (await readTable(join(DATASETS, file))).toObjects()).filter(
      (row) => row[target] !== null,
    );
    const [train, held] = await Promise.all(
      [true, false].map((trains) => readTable(known.filter((_, i) => (i % 4 !== 0) === trains))),
    );
    const { model } = await fitTable(train, target, { ...QUIET, inputs });
    const { r2, accuracy } = (await diagnose(held, model)).scores();
    assert.ok((r2 ?? accuracy) > score - 0.03, `${r2 ?? accuracy} against ${score}`);
  });
}

test("the command fits and predicts", async () => {
  const gradsmith = (...args: string[]) =>
    run(process.execPath, [join(ROOT, "dist/src/cli/main.js"), "tabular", ...args], {
      cwd: folder,
    });
  await writeCsv(
    await readTable(rows.map(({ loss, ...row }) => ({ ...row, grade: Number(loss > 9) }))),
    join(folder, "loans.csv"),
  );
  const fit = await gradsmith(
    "fit",
    "loans.csv",
    "--target",
    "Grade",
    "-o",
    "out",
    "--epochs",
    "20",
  );
  assert.match(fit.stdout, /validation auc: (0\.9|1)/, fit.stderr);
  assert.equal(fs.readdirSync(join(folder, "out")), [
    "model.json",
    "model.onnx",
    "report.html",
    "weights.safetensors",
  ]);
  const lines = (await gradsmith("predict", "out", "loans.csv")).stdout.trim().split("\n");
  assert.equal([lines[0], lines.length], ["prediction,probability_0,probability_1", 601]);
  const failed = await gradsmith("predict", "nowhere", "loans.csv");
  assert.equal([failed.ending, failed.stdout], [1, ""]);
  assert.match(failed.stderr, /^error: nowhere.model.json: cannot read it.*\n$/);
});

test.run();
