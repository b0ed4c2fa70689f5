// The target: whether it is a number or a class, and which rows train and which validate.

import { ArgumentError } from "../../../kernels/base/errors";
import { randperm } from "../../index";
import { quote } from "../../io/diagnose";
import { levelsOf } from "../tables/arrays";
import { counted, listNames } from "../tables/names";
import type { Column, Table } from "../tables/table";
import { finiteNumbers } from "./columns";
import { rowsFrom, type Target } from "./features";
import { checkIsText } from "./inputs";
import { alikeIn, levelFinder } from "./levels";
import { owner, type FitTableOptions } from "./options";

const MAX_GUESSED_CLASSES = 10;
const MAX_CLASSES = 1000;

/** The number, or the position of the class, in each row. NaN where it is missing. */
export async function observedIn(table: Table, target: Target): Promise<Float64Array> {
  const [column] = table.find([target.name]);
  const problem = `${table.source}: the target ${quote(column.name)}`;
  if (!("classes" in target)) {
    if (column.type === "number" || column.type === "boolean")
      return (await finiteNumbers(table, [column]))[0];
    checkIsText(table.source, column.name, (await levelsOf(table, [column]))[0], "");
    throw new ArgumentError(
      `${problem} should hold numbers for a regression, but holds ${column.type}.`,
    );
  }
  const [{ levels, codes }] = await levelsOf(table, [column]);
  const find = levelFinder(target.classes);
  const positions = levels.map((level) => {
    if (level === null || find(level) >= 0) return level === null ? NaN : find(level);
    throw new ArgumentError(
      `${problem} should be one of ${listNames(target.classes)}, but has ${quote(level)}.`,
    );
  });
  return new Float64Array(codes).map((code) => positions[code]);
}

async function hasClasses(table: Table, column: Column, notes: string[]): Promise<boolean> {
  const advice = 'If it holds classes, give the option task (--task) as "classification"';
  if (column.type === "text")
    checkIsText(table.source, column.name, (await levelsOf(table, [column]))[0], advice);
  if (column.type !== "number") return column.type !== "date";
  const values = new Set<number>();
  for (const value of (await finiteNumbers(table, [column]))[0])
    if (!Number.isNaN(value) && values.add(value).size > MAX_GUESSED_CLASSES) return false;
  if (values.size <= 2) return true;
  if (![...values].every(Number.isInteger) || table.rowCount < 3 * values.size) return false;
  notes.push(
    `${quote(column.name)} has ${values.size} whole values, which are taken as classes. ` +
      'Otherwise give the option task (--task) as "regression".',
  );
  return true;
}

/** A regression's mean and scale are yet to be learned. */
export async function findTarget(
  table: Table,
  column: Column,
  { task }: FitTableOptions,
  notes: string[],
): Promise<Target> {
  const { name, type } = column;
  if (task ? task === "regression" : !(await hasClasses(table, column, notes)))
    return { name, mean: 0, scale: 1 };
  const [{ levels }] = await levelsOf(table, [column]);
  const classes = levels.filter((level) => level !== null);
  if (classes.length < 2 || classes.length > MAX_CLASSES) {
    throw new ArgumentError(
      `${table.source}: the target ${quote(name)} should have from 2 to ${MAX_CLASSES} classes, ` +
        `but has ${classes.length}.`,
    );
  }
  const alike = alikeIn(classes).flatMap((group) => group.map((i) => classes[i]));
  if (alike.length > 0) notes.push(`${listNames(alike)} are taken as different classes.`);
  classes.sort(type === "number" ? (a, b) => Number(a) - Number(b) : undefined);
  const numeric = classes.every((each) => /^-?\d{1,18}$/.test(each)) ? "BIGINT" : "DOUBLE";
  const sqlType = type === "number" ? numeric : type === "boolean" ? "BOOLEAN" : "VARCHAR";
  return { name, classes, sqlType };
}

/** The rows that have a target. */
export function usableRows(observed: Float64Array, target: Target, notes: string[]): Int32Array {
  const rows = rowsFrom(0, observed.length).filter((row) => !Number.isNaN(observed[row]));
  if (rows.length < observed.length) {
    const first = observed.findIndex(Number.isNaN) + 1;
    const left = counted(observed.length - rows.length, "row");
    notes.push(`Left out ${left} without ${quote(target.name)}; the first is row ${first}.`);
  }
  return rows;
}

/** Holds out a random `share` of `rows`, and of each class, which keeps a row to train on. */
export function split(
  rows: Int32Array,
  observed: Float64Array,
  target: Target,
  share: number,
): [training: Int32Array, validation: Int32Array] {
  if (rows.length < 2)
    throw new ArgumentError(`${owner} expects at least 2 rows with a target, got ${rows.length}.`);
  const groupOf = (row: number): number => ("classes" in target ? observed[row] : 0);
  const sizes: number[] = [];
  for (const row of rows) sizes[groupOf(row)] = (sizes[groupOf(row)] ?? 0) + 1;
  const wanted = sizes.map((size) => Math.min(Math.ceil(size * share), size - 1));
  const isHeld = new Uint8Array(observed.length);
  for (const i of randperm(rows.length).to("int32").data() as Int32Array)
    if (wanted[groupOf(rows[i])]-- > 0) isHeld[rows[i]] = 1;
  return [rows.filter((row) => !isHeld[row]), rows.filter((row) => isHeld[row])];
}
