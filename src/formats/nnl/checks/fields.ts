// Reads `key: value` settings against a table of the keys that are allowed.

import { quote } from "../../../io/diagnose";
import type { Code, Report, Span } from "../diagnostics";
import type { Literal, Setting } from "../syntax/tree";

const MAX_INTEGER = 2 ** 31 - 1;

/** One key. Without a `fallback` it is required. */
export interface Field<Value> {
  readonly expected: string;
  /** The value, or `undefined` if `given` is not as expected. */
  read(given: Literal): Value | undefined;
  readonly fallback?: { readonly value: Value };
}

export type Fields<Values> = { readonly [Key in keyof Values]: Field<Values[Key]> };

export function or<Value, const Fallback>(
  field: Field<Value>,
  value: Fallback,
): Field<Value | Fallback> {
  return { ...field, fallback: { value } };
}

export function number(expected: string, accepts: (value: number) => boolean): Field<number> {
  const read = (given: Literal): number | undefined =>
    typeof given === "number" && Number.isFinite(given) && accepts(given) ? given : undefined;
  return { expected, read };
}

const isWhole = (value: number): boolean =>
  Number.isInteger(value) && Math.abs(value) <= MAX_INTEGER;

export const anyNumber = number("a number", () => true);
export const positive = number("a number above 0", (value) => value > 0);
export const notNegative = number("a number of at least 0", (value) => value >= 0);
export const integer = number("an integer", isWhole);
export const count = number(
  `an integer from 1 to ${MAX_INTEGER}`,
  (value) => isWhole(value) && value > 0,
);
export const amount = number("an integer of at least 0", (value) => isWhole(value) && value >= 0);

export function listOf(
  expected: string,
  item: Field<number>,
  shortest = 1,
  longest = Infinity,
): Field<readonly number[]> {
  const fits = (given: readonly number[]): boolean =>
    given.length >= shortest &&
    given.length <= longest &&
    given.every((each) => item.read(each) !== undefined);
  return { expected, read: (given) => (Array.isArray(given) && fits(given) ? given : undefined) };
}

export function oneOf<const Choice extends string>(...choices: Choice[]): Field<Choice> {
  return {
    expected: `one of ${choices.map(quote).join(", ")}`,
    read: (given) => choices.find((choice) => choice === given),
  };
}

export function formatLiteral(value: Literal): string {
  if (typeof value === "string") return quote(value);
  if (typeof value !== "object") return String(value);
  return `[${value.slice(0, 8).join(", ")}${value.length > 8 ? ", ..." : ""}]`;
}

/** Whose settings are read. */
export interface Owner extends Span {
  readonly name: string;
  readonly code: Code;
  /** What one of its settings is called. */
  readonly noun: string;
}

/** The value of each field, or `undefined` after reporting what is wrong. */
export function readFields<Values>(
  report: Report,
  owner: Owner,
  fields: Fields<Values>,
  settings: readonly Setting[],
): Values | undefined {
  const { name, code, noun } = owner;
  const table = new Map<string, Field<unknown>>(Object.entries(fields));
  const values = new Map<string, unknown>();
  let isValid = true;
  const refuse = (span: Span, message: string, hint: string): void => {
    report.add(code, span, `${name} ${message}.`, hint);
    isValid = false;
  };
  for (const { key, given } of settings) {
    const field = table.get(key.value);
    if (!field) {
      const hint = report.suggest(key.value, [...table.keys()], `${noun}s`);
      refuse(key, `expects a known ${noun}, found ${quote(key.value)}`, hint);
    } else if (values.has(key.value)) {
      refuse(key, `expects ${key.value} once, found it again`, "Remove one of them.");
    } else if (values.set(key.value, field.read(given.value)).get(key.value) === undefined) {
      const found = formatLiteral(given.value);
      const hint = field.fallback ? "Correct it, or leave it out." : "Correct it: it is required.";
      refuse(given, `expects ${key.value} to be ${field.expected}, found ${found}`, hint);
    }
  }
  for (const [key, { fallback, expected }] of table) {
    if (values.has(key)) continue;
    if (fallback) values.set(key, fallback.value);
    else refuse(owner, `expects the ${noun} ${key}, found none`, `Give ${key} as ${expected}.`);
  }
  return isValid ? (Object.fromEntries(values) as Values) : undefined;
}
