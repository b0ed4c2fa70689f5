import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { unzipSync, zipSync } from "fflate";
import * as assert from "uvu/assert";
import { ROOT } from "../support/process";

export const FIXTURES = join(ROOT, "tests/fixtures/tabular");
export const DATASETS = join(ROOT, "node_modules/vega-datasets/data");
export const expected = JSON.parse(fs.readFileSync(join(FIXTURES, "expected.json"), "utf8"));

export const folder = fs.mkdtempSync(join(tmpdir(), "gradsmith-tabular-"));
process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));

export function saved(name: string, contents: string | Uint8Array) {
  fs.writeFileSync(join(folder, name), contents);
  return join(folder, name);
}

/** Numbers agree within `tolerance`, anywhere inside arrays and objects. */
export function assertClose(actual, wanted, tolerance = 1e-10, place = "") {
  if (typeof wanted === "object") {
    assert.equal(Object.keys(actual).sort(), Object.keys(wanted).sort(), place);
    for (const key in wanted) assertClose(actual[key], wanted[key], tolerance, `${place}.${key}`);
  } else if (typeof wanted !== "number") assert.is(actual, wanted, place);
  else
    assert.ok(
      Math.abs(actual - wanted) <= tolerance * (1 + Math.abs(wanted)),
      `${place}: ${actual}, not ${wanted}`,
    );
}

/** Loans whose `loss` depends on each kind of input. */
export function loans(count: number) {
  const noise = (i: number, salt: number) =>
    Math.abs(Math.sin(i * 12.9898 + salt) * 43758.5453) % 1;
  return Array.from({ length: count }, (_, i) => {
    const amount = Math.round(100_000 + 900_000 * noise(i, 1)) / 100;
    const region = ["east", "west", "Zürich"][i % 3];
    const branch = Math.floor(25 * noise(i, 2));
    const opened = new Date(Date.UTC(2024, 0, 1 + Math.floor(360 * noise(i, 3))));
    const rate = i % 7 === 0 ? null : Math.round(900 * noise(i, 4)) / 100;
    const loss = amount / 1000 + 3 * (i % 3) + 2 * (branch % 2) + (rate === null ? 4 : 0);
    const grade = loss < 8 ? "low" : loss < 12 ? "middle" : "high";
    return { amount, region, branch: String(branch).padStart(3, "0"), opened, rate, loss, grade };
  });
}

export const INPUTS = ["amount", "region", "branch", "opened", "rate"];

export const workbookParts = () => unzipSync(fs.readFileSync(join(FIXTURES, "sales.xlsx")));

/** The bytes of sales.xlsx with some of its parts replaced. */
export function workbookWith(parts: Record<string, string | Uint8Array>) {
  const replaced = Object.entries(parts).map(([path, part]) => [path, Buffer.from(part)]);
  return zipSync({ ...workbookParts(), ...Object.fromEntries(replaced) }, { level: 0 });
}
