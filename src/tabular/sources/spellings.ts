// How people write numbers, dates and missing values: patterns for JavaScript and DuckDB alike, and
// the SQL that reads what they match.

import { listOf, literal } from "../tables/engine";

/** Missing in any column. All spellings are compared in lower case. */
export const MISSING = ["na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n"];

/** Missing among numbers and dates. Among words they may be meant. */
// prettier-ignore
export const PERHAPS_MISSING = [
  "none", "nil", "missing", "undefined", "n.a.", "n.a", "-", "--", "---", "–", "—", "?", ".",
  "#div/0!", "#value!", "#num!", "#null!", "#ref!",
];

export type Decimal = "." | ",";

const SPACES = " \u00a0\u2009\u202f";
const CURRENCY = "[$€£¥₹]";
export const UNIT = "[$€£¥₹%]";
export const PLAIN_NUMBER = "[-+]?(\\d+\\.?\\d*|\\.\\d+)([eE][-+]?\\d+)?|(?:[-+]?[iI]nf(inity)?)";

function digitsWith(decimal: Decimal): string {
  const group = `[${decimal === "." ? "," : "."}'’${SPACES}]`;
  const indian = decimal === "." ? "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}" : "";
  const whole = `[1-9]\\d{0,2}(?:${group}\\d{3})+${indian}|\\d+`;
  return `(?:(?:${whole})(?:[${decimal}]\\d*)?|[${decimal}]\\d+)(?:[eE][-+]?\\d+)?`;
}

/** A number with its sign before, after or as brackets, and with a currency or a percent sign. */
export function numberPattern(decimal: Decimal): string {
  const amount = `(?:${CURRENCY}[${SPACES}]?[-−]?)?${digitsWith(decimal)}(?:[${SPACES}]?${UNIT})?`;
  return `[-+−]?${amount}|${amount}-|\\(${amount}\\)|[-+]?[iI]nf(?:inity)?`;
}

export const matches = (text: string, pattern: string): string =>
  `regexp_full_match(${text}, ${literal(pattern)})`;

export function numberFrom(text: string, decimal: Decimal): string {
  const digits = `regexp_replace(${text}, '[^0-9eE+${decimal}-]|^[^0-9.,]+|-$', '', 'g')`;
  const size = `try_cast(replace(${digits}, ',', '.') AS DOUBLE)`;
  const sign = `if(regexp_matches(${text}, '^[^0-9]*[-−(]|-$'), -1, 1)`;
  const value = `${sign} * ${size} / if(contains(${text}, '%'), 100, 1)`;
  return `if(contains(lower(${text}), 'inf'), try_cast(${text} AS DOUBLE), ${value})`;
}

export type DateOrder = "dmy" | "mdy";

const MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*";
const WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ";
const DAY = "\\d\\d?(?:st|nd|rd|th)?";
const YEAR = "\\d\\d(?:\\d\\d)?";
const GAP = "[-/., ]+";
const CLOCK = "(\\d\\d?:\\d\\d(?::\\d\\d(?:\\.\\d+)?)?)\\s?([ap]m)?";
const TIME = `(?:t|,? +)${CLOCK} ?(?:z|utc|gmt)? ?(?:([-+])(\\d\\d):?(\\d\\d)?)?`;

/** In lower case. 01-02-03 is left out, since its year could be at either end. */
export const DATE_PATTERN = `(?:${WEEKDAY})?(?:${[
  "\\d{4}[-/.]\\d\\d?[-/.]\\d\\d?",
  `\\d\\d?/\\d\\d?/${YEAR}`,
  `\\d\\d?\\. ?\\d\\d?\\. ?${YEAR}`,
  "\\d\\d?-\\d\\d?-\\d{4}",
  `${DAY}${GAP}${MONTH}${GAP}${YEAR}`,
  `${MONTH}${GAP}${DAY}${GAP}${YEAR}`,
  `\\d{4}${GAP}${MONTH}${GAP}${DAY}`,
].join("|")})(?:${TIME})?`;

/** 20240131, which is a date only where one is expected. */
export const COMPACT_DATE = "[12]\\d{3}[01]\\d[0-3]\\d";
export const ISO_DATE = "\\d{4}-\\d\\d-\\d\\d(?:[T ]\\d\\d:\\d\\d:\\d\\d(?:\\.\\d+)?)?";

const replaced = (text: string, pattern: string, by: string): string =>
  `regexp_replace(${text}, ${literal(pattern)}, ${literal(by)}, 'g')`;

/** A timestamp in UTC, or NULL if there is no such day or time. */
export function dateFrom(text: string, order: DateOrder): string {
  const lower = `lower(${text})`;
  const bare = replaced(lower, `^${WEEKDAY}|${TIME}$`, "");
  const short = replaced(bare, "(\\d)(?:st|nd|rd|th)|([a-z]{3})[a-z]+", "\\1\\2");
  const words = replaced(replaced(short, "^(\\d{4})(\\d\\d)(\\d\\d)$", "\\1 \\2 \\3"), GAP, " ");
  const starts = [order === "dmy" ? "%d %m" : "%m %d", "%d %b", "%b %d"];
  const formats = starts.flatMap((start) => [`${start} %y`, `${start} %Y`]);
  const day =
    `if(regexp_matches(${bare}, '^\\d{4}'), try_strptime(${words}, ['%Y %m %d', '%Y %b %d']), ` +
    `try_strptime(${words}, ${listOf(formats)}))`;

  const part = (group: number): string => `regexp_extract(${lower}, '${TIME}$', ${group})`;
  const clocks = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%n", "%I:%M%p", "%I:%M:%S%p", "%I:%M:%S.%n%p"];
  const clock = `coalesce(nullif(${part(1)} || ${part(2)}, ''), '0:00')`;
  const time = `try_strptime(${clock}, ${listOf(clocks)})::TIMESTAMP - TIMESTAMP '1900-01-01'`;
  const minutes = `60 * ('0' || ${part(4)})::INTEGER + ('0' || ${part(5)})::INTEGER`;
  return `(${day} + (${time}) - to_minutes(if(${part(3)} = '-', -1, 1) * (${minutes})))`;
}
