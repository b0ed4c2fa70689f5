// What is wrong with a definition, gathered so that one error can list it all.

import { describe } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";

const MAX_LISTED = 100;
const MAX_SHOWN_LENGTH = 80;

/** A definition that cannot be built. */
export class DefinitionError extends GraphError {
  constructor(
    subject: string,
    /** Every problem, even where the message lists only the first hundred. */
    readonly problems: readonly string[],
  ) {
    const { length } = problems;
    const lines = problems.slice(0, MAX_LISTED);
    if (length > MAX_LISTED) lines.push(`${length - MAX_LISTED} more.`);
    super([`${subject} has ${length} problem${length === 1 ? "" : "s"}:`, ...lines].join("\n- "));
  }
}

/** A value from a definition, escaped and cut short to fit in a message. */
export function show(value: unknown): string {
  const text = value === undefined ? "nothing" : describe(value);
  return text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}...` : text;
}

/** The edits that turn `a` into `b`. Swapping two neighbours is one. */
function editDistance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swap = a[i] === b[j - 1] && a[i - 1] === b[j] ? older[j - 1] + 1 : Infinity;
      row.push(Math.min(row[j] + 1, previous[j + 1] + 1, previous[j] + +(a[i] !== b[j]), swap));
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length];
}

const simplify = (name: string): string =>
  name
    .slice(0, MAX_SHOWN_LENGTH)
    .toLowerCase()
    .replace(/[\s_-]/g, "");

function nearest(name: string, known: Iterable<string>): string | undefined {
  const given = simplify(name);
  const tolerated = Math.max(1, Math.floor(given.length / 3));
  let [best, least]: [string | undefined, number] = [undefined, Infinity];
  for (const candidate of known) {
    const other = simplify(candidate);
    const distance = editDistance(given, other);
    const [short, long] = given.length < other.length ? [given, other] : [other, given];
    const near = distance <= tolerated || (short.length > 2 && long.includes(short));
    if (near && distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

export class Problems {
  readonly list: string[] = [];
  /** Each search reads every name, so a search for each of many problems would be quadratic. */
  private comparisonsLeft = 200_000;

  add(subject: string, text: string): void {
    this.list.push(`${subject} ${text}`);
  }

  /** A sentence, with a space before it, that suggests the nearest of `known` or else lists them. */
  hint(name: string, known: readonly string[], plural?: string): string {
    this.comparisonsLeft -= known.length;
    const found = this.comparisonsLeft >= 0 ? nearest(name, known) : undefined;
    if (found !== undefined) return ` Did you mean ${show(found)}?`;
    if (!plural) return "";
    return known.length > 0 ? ` The ${plural} are ${known.join(", ")}.` : ` It has no ${plural}.`;
  }

  /** Notes each key of `record` that is not `known`. `kind` is what to call one. */
  checkKeys(subject: string, kind: string, record: object, known: readonly string[]): void {
    for (const key of Object.keys(record)) {
      if (known.includes(key)) continue;
      this.add(subject, `has an unknown ${kind} ${show(key)}.${this.hint(key, known, `${kind}s`)}`);
    }
  }

  expected(subject: string, what: string, found: unknown): void {
    this.add(subject, `expects ${what}, got ${show(found)}.`);
  }
}
