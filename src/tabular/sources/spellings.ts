// How people write numbers, dates and missing values.

import type { Convention } from "../tables/table";

/** Missing in any column. All spellings are compared in lower case. */
export const MISSING = ["na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n"];

/** Missing among numbers and dates. Among words they may be meant. */
// prettier-ignore
export const PERHAPS_MISSING = [
  "none", "nil", "missing", "undefined", "n.a.", "n.a", "-", "--", "---", "–", "—", "?", ".",
  "#div/0!", "#value!", "#num!", "#null!", "#ref!",
];

/** Tells whether a cell is empty or one of `spellings`, in any letter case. */
export function missingAmong(spellings: readonly string[]): (cell: string) => boolean {
  const known = new Set(spellings.map((each) => each.toLowerCase()));
  const longest = spellings.reduce((most, { length }) => Math.max(most, length), 0);
  return (cell) => cell === "" || (cell.length <= longest && known.has(cell.toLowerCase()));
}

export const isNothing = missingAmong([...MISSING, ...PERHAPS_MISSING]);

const whole = (pattern: string, flags = ""): RegExp => new RegExp(`^(?:${pattern})$`, flags);

export type Decimal = NonNullable<Convention["decimal"]>;

export const DECIMALS: readonly Decimal[] = [".", ","];

const SPACES = " \u00a0\u2009\u202f";
const CURRENCY = "[$€£¥₹]";
export const UNIT = /[$€£¥₹%]/;
const PLAIN_NUMBER = /^[-+]?\d+(?:\.\d+)?$/;

function digitsWith(decimal: Decimal): string {
  const group = `[${decimal === "." ? "," : "."}'’${SPACES}]`;
  const indian = decimal === "." ? "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}" : "";
  const integer = `[1-9]\\d{0,2}(?:${group}\\d{3})+${indian}|\\d+`;
  return `(?:(?:${integer})(?:[${decimal}]\\d*)?|[${decimal}]\\d+)(?:[eE][-+]?\\d+)?`;
}

/** A number with its sign before, after or as brackets, and with a currency or a percent sign. */
function numberPattern(decimal: Decimal): RegExp {
  const amount = `(?:${CURRENCY}[${SPACES}]?[-−]?)?${digitsWith(decimal)}(?:[${SPACES}]?${UNIT.source})?`;
  return whole(`[-+−]?${amount}|${amount}-|\\(${amount}\\)|[-+]?[iI]nf(?:inity)?`);
}

export const NUMBER = { ".": numberPattern("."), ",": numberPattern(",") };

export const isNumber = (text: string): boolean => NUMBER["."].test(text) || NUMBER[","].test(text);

/** The value of a `text` that matches `NUMBER[decimal]`. */
export function numberFrom(text: string, decimal: Decimal): number {
  if (decimal === "." && PLAIN_NUMBER.test(text)) return Number(text);
  const digits = text
    .replace(/^[^\d.,]+|[^\d.,eE+-]|-$/g, "")
    .replaceAll(decimal === "." ? "," : ".", "");
  const size = /inf/i.test(text) ? Infinity : Number(digits.replace(",", "."));
  return (/^\D*[-−(]|-$/.test(text) ? -size : size) / (text.includes("%") ? 100 : 1);
}

export type DateOrder = NonNullable<Convention["dateOrder"]>;

export const DATE_ORDERS: readonly DateOrder[] = ["dmy", "mdy"];

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const MONTH = `(?:${MONTHS.join("|")})[a-z]*`;
const WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ";
const DAY = "\\d\\d?(?:st|nd|rd|th)?";
const YEAR = "\\d\\d(?:\\d\\d)?";
const GAP = "[-/., ]+";
const CLOCK = "(\\d\\d?):(\\d\\d)(?::(\\d\\d)(?:\\.(\\d+))?)?\\s?([ap]m)?";
const TIME = `(?:t|,? +)${CLOCK} ?(?:z|utc|gmt)? ?(?:([-+])(\\d\\d):?(\\d\\d)?)?`;

/** 01-02-03 is left out, since its year could be at either end. */
const DAYS = [
  "\\d{4}[-/.]\\d\\d?[-/.]\\d\\d?",
  `\\d\\d?/\\d\\d?/${YEAR}`,
  `\\d\\d?\\. ?\\d\\d?\\. ?${YEAR}`,
  "\\d\\d?-\\d\\d?-\\d{4}",
  `${DAY}${GAP}${MONTH}${GAP}${YEAR}`,
  `${MONTH}${GAP}${DAY}${GAP}${YEAR}`,
  `\\d{4}${GAP}${MONTH}${GAP}${DAY}`,
];

export const DATE = whole(`(?:${WEEKDAY})?(${DAYS.join("|")})(?:${TIME})?`, "i");

/** 20240131, which is a date only where one is expected. */
const COMPACT_DATE = /^([12]\d{3})([01]\d)([0-3]\d)$/;

const ZERO = "0".charCodeAt(0);
const ISO_TIME = /^\d{4}-\d\d-\d\d[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d$/;

/** 1.2.10 or 2024.1.3: with no leading zero and no year at the end, it may be no date. */
export const VERSION = /^(?:0|[1-9]\d*)\.(?:0|[1-9]\d*)\.(?:0|[1-9]\d{0,2})$/;

/** The milliseconds since 1970 at the start of a day, or NaN if there is no such day. */
function dayFrom(text: string, order: DateOrder): number {
  const parts = text.toLowerCase().split(/[-/., ]+/);
  const named = parts.map((part) => MONTHS.indexOf(part.slice(0, 3)) + 1);
  const isMonthFirst = named[0] > 0 || (named[1] === 0 && order === "mdy");
  const positions = /^\d{4}/.test(text) ? [0, 1, 2] : isMonthFirst ? [2, 0, 1] : [2, 1, 0];
  const [year, month, day] = positions.map((i) => named[i] || parseInt(parts[i]));
  const century = parts[positions[0]].length > 2 ? 0 : year < 69 ? 2000 : 1900;
  const date = new Date(0);
  const time = date.setUTCFullYear(century + year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? time : NaN;
}

/** Gives the microseconds since 1970 in UTC of a text, or `undefined` if there is no such time. */
export function dateReader(
  order: DateOrder,
  takesCompact = false,
): (text: string) => bigint | undefined {
  // Neighbouring rows are often of one day.
  let last = { day: "", start: NaN };
  const startOf = (day: string): number =>
    (day === last.day ? last : (last = { day, start: dayFrom(day, order) })).start;
  return (text) => {
    // Most long files have this form, which needs no groups.
    if (ISO_TIME.test(text)) {
      const pair = (at: number): number =>
        10 * text.charCodeAt(at) + text.charCodeAt(at + 1) - 11 * ZERO;
      const time = startOf(text.slice(0, 10)) + 1000 * (3600 * pair(11) + 60 * pair(14) + pair(17));
      return Number.isNaN(time) ? undefined : BigInt(time) * 1000n;
    }
    const match = DATE.exec(takesCompact ? text.replace(COMPACT_DATE, "$1-$2-$3") : text);
    if (!match) return undefined;
    const [, day, hours = 0, minutes = 0, seconds = 0, fraction = "", half, sign, ...zone] = match;
    const start = startOf(day);
    const isMidnight = +hours === 24 && +minutes + +seconds === 0;
    const isClock = half ? +hours >= 1 && +hours <= 12 : +hours < 24 || isMidnight;
    if (Number.isNaN(start) || !isClock || +minutes > 59 || +seconds > 59) return undefined;
    const hour = half ? (+hours % 12) + (half.toLowerCase() === "pm" ? 12 : 0) : +hours;
    const offset = sign ? Number(`${sign}1`) * (60 * +zone[0] + +(zone[1] ?? 0)) : 0;
    const time = start + 1000 * (60 * (60 * hour + +minutes - offset) + +seconds);
    return BigInt(time) * 1000n + (fraction ? BigInt(fraction.padEnd(6, "0").slice(0, 6)) : 0n);
  };
}

/** What a spreadsheet calls a row that sums others. */
export const TOTAL =
  /^(?:(?:grand|sub)[ -]?)?tota(?:ls?|le|al|ux)(?:\s|:|$)|\stotal:?$|^(?:sum|summe|somme|suma|gesamt(?:summe|ergebnis)?|insgesamt|razem|итого|всего|合計|合计|总计|総計):?$/i;
