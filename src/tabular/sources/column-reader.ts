// The type of one column of cells. Where its values can be read in two ways, the others may decide.

import type { DuckDBAppender, DuckDBDateValue, DuckDBTimestampValue } from "@duckdb/node-api";
import { FileError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { MS_PER_DAY } from "../tables/arrays";
import type { ColumnType, Convention } from "../tables/table";
import type { Cells } from "./cells";
import { advice, type ReadOptions } from "./options";
import * as spelling from "./spellings";
import { DATE, dateReader, NUMBER, type DateOrder, type Decimal } from "./spellings";

const SAMPLED = 200;
const TRUTHS = ["true", "yes", "y", "t", "1"];
const FALSEHOODS = ["false", "no", "n", "f", "0"];
const MICROS_PER_DAY = 1000n * BigInt(MS_PER_DAY);

const VERSION_NAME = /version|release|firmware|(?:^|[^a-z])(?:ver|build)(?:$|[^a-z])/i;
const DATE_NAME = /dat[aeou]|day|time|tag|fecha|дата/i;

/** The conventions that some column of the file shows beyond doubt. */
export interface Evidence {
  readonly decimal: Set<Decimal>;
  readonly dateOrder: Set<DateOrder>;
}

export interface Reading {
  readonly sqlType: string;
  readonly convention?: Convention;
  /** Whether only a default chose the convention. */
  readonly isAssumed?: boolean;
  isMissing(cell: string): boolean;
  append(appender: DuckDBAppender, cell: string): void;
}

/** Call it once every column has added its evidence. */
type Pending = () => Reading;

const only = <Value>(values: ReadonlySet<Value>): Value | undefined =>
  values.size === 1 ? [...values][0] : undefined;

export class ColumnReader {
  private readonly name: string;
  /** For a column that is not text. */
  private readonly isMissing: Reading["isMissing"];
  private wanted: ColumnType | undefined;

  constructor(
    private readonly cells: Cells,
    private readonly position: number,
    private readonly options: ReadOptions,
    private readonly remembered: Convention,
    private readonly evidence: Evidence,
    private readonly notes: string[],
  ) {
    this.name = quote(cells.names[position]);
    this.isMissing = this.missing([...spelling.MISSING, ...spelling.PERHAPS_MISSING]);
  }

  private missing(usual: readonly string[]): Reading["isMissing"] {
    return spelling.missingAmong(
      this.options.missing ?? [...usual, ...(this.remembered.missing ?? [])],
    );
  }

  /** The first value for which `holds` is true, and its place. */
  private find(holds: (value: string) => unknown): string | undefined {
    return this.cells.find(this.position, (cell) => holds(cell) && !this.isMissing(cell));
  }

  private misfit(pattern: RegExp): string | undefined {
    return this.find((value) => !pattern.test(value));
  }

  private fail(problem: string): never {
    throw new FileError(`${this.cells.source}: the column ${this.name} ${problem}.`);
  }

  /** A column that turns out not to be of a type is text, unless that type was asked for. */
  private orText(expected: string, found: string | undefined): Pending {
    return this.wanted ? this.fail(`should hold ${expected}, but has ${found}`) : this.text();
  }

  private reading(sqlType: string, append: Reading["append"], convention?: Convention): Reading {
    return { sqlType, isMissing: this.isMissing, append, convention };
  }

  read(wanted: ColumnType | undefined): Pending {
    this.wanted = wanted;
    if (wanted) return this[wanted]();
    const sample: string[] = [];
    for (const cell of this.cells.column(this.position))
      if (!this.isMissing(cell) && sample.push(cell) === SAMPLED) break;
    if (sample.length === 0) return this.text();
    if (sample.every((value) => /^(?:true|false)$/i.test(value))) return this.boolean();
    if (sample.every(spelling.isNumber)) return this.number();
    return sample.every((value) => DATE.test(value)) ? this.date() : this.text();
  }

  private text(): Pending {
    // Among codes of two capitals, NA is Namibia or North America.
    const areCodes = this.find(Boolean) && !this.misfit(/^[A-Z]{2}$/);
    const isMissing = this.missing(spelling.MISSING.filter((each) => !areCodes || each !== "na"));
    return () => ({ ...this.reading("VARCHAR", (to, cell) => to.appendVarchar(cell)), isMissing });
  }

  private boolean(): Pending {
    const known = this.wanted ? [...TRUTHS, ...FALSEHOODS] : ["true", "false"];
    const misfit = this.find((value) => !known.includes(value.toLowerCase()));
    if (misfit) return this.orText("true or false", misfit);
    return () =>
      this.reading("BOOLEAN", (to, cell) => to.appendBoolean(TRUTHS.includes(cell.toLowerCase())));
  }

  private number(): Pending {
    const { options, evidence } = this;
    if (!this.wanted && this.find((value) => /^(?:0\d+|[1-9]\d{18,})$/.test(value)))
      return this.text();
    if (!this.misfit(/^[-+]?\d{1,18}$/)) {
      const append: Reading["append"] = (to, cell) => to.appendBigInt(BigInt(cell));
      return () => this.reading("BIGINT", append, this.ofFile("decimal"));
    }
    const isFractional = this.cells.fractional.has(this.position);
    const given = isFractional ? "." : options.decimal;
    const possible = given ? [given] : spelling.DECIMALS;
    const misfits = possible.map((mark) => this.misfit(NUMBER[mark]));
    const marks = possible.filter((_, i) => !misfits[i]);
    if (marks.length === 0) {
      const neither = this.find((value) => !spelling.isNumber(value));
      if (neither) return this.orText("numbers", neither);
      if (given) this.fail(`should have the decimal mark "${given}", but has ${misfits[0]}`);
      this.fail(`mixes decimal marks: it has ${misfits.join(" and ")}`);
    }
    if (marks.length === 1 && !isFractional) evidence.decimal.add(marks[0]);
    this.checkUnits();
    return () => {
      const known = marks.length === 1 ? marks[0] : this.chooseDecimal();
      const decimal = known ?? ".";
      const append: Reading["append"] = (to, cell) =>
        to.appendDouble(spelling.numberFrom(cell, decimal));
      const isAssumed = !known && this.find((value) => /[.,]/.test(value)) !== undefined;
      const isShown = isAssumed || (known && !isFractional);
      return { ...this.reading("DOUBLE", append, isShown ? { decimal } : {}), isAssumed };
    };
  }

  /** For a column that shows no convention of its own. */
  private ofFile(kind: keyof Evidence): Convention {
    const value = this.options[kind] ?? only<string>(this.evidence[kind]);
    return value ? { [kind]: value } : {};
  }

  private checkUnits(): void {
    if (!this.find((value) => spelling.UNIT.test(value))) return;
    const found = new Set<string>();
    for (const cell of this.cells.column(this.position))
      if (!this.isMissing(cell)) found.add(spelling.UNIT.exec(cell)?.[0] ?? "");
    const units = [...found].sort();
    if (units.filter(Boolean).length > 1 || (units.includes("%") && units.length > 1))
      this.fail(`mixes the units ${units.map((each) => each || "none").join(" and ")}`);
    if (units.includes("%")) this.notes.push(`${this.name} is in percent: 50% was read as 0.5.`);
  }

  /** What the other columns show of a `doubtful` value, or else what the training file did. */
  private settle<Value extends string>(
    doubtful: string,
    shown: ReadonlySet<Value>,
    remembered: Value | undefined,
    option: keyof Evidence,
  ): Value | undefined {
    const chosen = only(shown) ?? remembered;
    if (remembered && only(shown) !== remembered) {
      const reason =
        chosen === remembered ? "in training" : "in the other columns, unlike in training";
      this.notes.push(
        `In ${this.name}, ${doubtful} was read with ${option} "${chosen}", as ${reason}.`,
      );
    }
    return chosen;
  }

  /** For a column in which each point or comma has three digits after it. Nothing means a point. */
  private chooseDecimal(): Decimal | undefined {
    const { evidence, remembered } = this;
    const { delimiter = "," } = this.cells;
    const [point, comma] = spelling.DECIMALS.map((mark) =>
      this.find((value) => value.includes(mark)),
    );
    const doubtful = comma ?? point;
    if (!doubtful) return only(evidence.decimal);
    const isPlain = !comma && delimiter !== ";" && evidence.decimal.size === 0;
    if (isPlain && remembered.decimal !== ",") return remembered.decimal;
    const mark = this.settle(doubtful, evidence.decimal, remembered.decimal, "decimal");
    if (mark) return mark;
    if (delimiter === "," && evidence.decimal.size === 0) {
      this.notes.push(`In ${this.name}, the comma of ${comma} was read as a thousands separator.`);
      return undefined;
    }
    return this.fail(
      `has ${doubtful}, which could be with decimals or with thousands. ` +
        `Give ${advice("decimal", '","')}`,
    );
  }

  /** 1.2.10 is a date too. The column's name decides, or else whether a day is beyond the 12th. */
  private holdsVersions(): boolean {
    if (this.wanted || this.options.dateOrder || this.misfit(spelling.VERSION)) return false;
    const name = this.cells.names[this.position];
    const isNamed = VERSION_NAME.test(name);
    if (DATE_NAME.test(name) && (!isNamed || /date|datum/i.test(name))) return false;
    const dayFirst = dateReader("dmy");
    const areVersions =
      isNamed ||
      !this.find((value) => parseInt(value) > 12) ||
      this.find((value) => dayFirst(value) === undefined) !== undefined;
    const [taken, other] = areVersions ? ["a version", "date"] : ["a date", "text"];
    const example = `In ${this.name}, ${this.find(Boolean)} was read as ${taken}`;
    this.notes.push(`${example}. If it is not, give it the type "${other}" in the option types.`);
    return areVersions;
  }

  private date(): Pending {
    const { options, evidence } = this;
    if (this.holdsVersions()) return this.text();
    const takesCompact = this.wanted !== undefined;
    const readers = { dmy: dateReader("dmy", takesCompact), mdy: dateReader("mdy", takesCompact) };
    const isYearFirst = !this.misfit(/^\d{4}/);
    const given = options.dateOrder ?? (isYearFirst ? "dmy" : undefined);
    const possible = given ? [given] : spelling.DATE_ORDERS;
    const misfits = possible.map((order) =>
      this.find((value) => readers[order](value) === undefined),
    );
    const orders = possible.filter((_, i) => !misfits[i]);
    if (orders.length === 0) {
      const neither = this.find(
        (value) => (readers.dmy(value) ?? readers.mdy(value)) === undefined,
      );
      if (neither) return this.orText("dates", neither);
      if (given) this.fail(`should have the order ${given}, but has ${misfits[0]}`);
      this.fail(`mixes the orders of day and month: it has ${misfits.join(" and ")}`);
    }
    const own = orders.length === 1 && !isYearFirst ? orders[0] : undefined;
    if (own) evidence.dateOrder.add(own);
    return () => {
      const dateOrder = own ?? (isYearFirst ? undefined : this.chooseOrder());
      const convention = dateOrder ? { dateOrder } : this.ofFile("dateOrder");
      const micros = (cell: string): bigint => readers[dateOrder ?? "dmy"](cell) ?? 0n;
      // The appender reads only these fields, and their classes would have to be loaded first.
      if (this.find((value) => micros(value) % MICROS_PER_DAY)) {
        const time = (cell: string): DuckDBTimestampValue =>
          ({ micros: micros(cell) }) as DuckDBTimestampValue;
        return this.reading("TIMESTAMP", (to, cell) => to.appendTimestamp(time(cell)), convention);
      }
      const day = (cell: string): DuckDBDateValue =>
        ({ days: Number(micros(cell) / MICROS_PER_DAY) }) as DuckDBDateValue;
      return this.reading("DATE", (to, cell) => to.appendDate(day(cell)), convention);
    };
  }

  /** Nothing if the order makes no difference. */
  private chooseOrder(): DateOrder | undefined {
    const [dmy, mdy] = spelling.DATE_ORDERS.map((order) => dateReader(order));
    const differing = this.find((value) => dmy(value) !== mdy(value));
    if (!differing) return undefined;
    const order = this.settle(
      differing,
      this.evidence.dateOrder,
      this.remembered.dateOrder,
      "dateOrder",
    );
    if (order) return order;
    // Wherever dates are written with points, the day comes first.
    const doubtful = this.find((value) => dmy(value) !== mdy(value) && !/^\d+\./.test(value));
    if (!doubtful) return "dmy";
    return this.fail(
      `has ${doubtful}, in which the day or the month could be first. ` +
        `Give ${advice("dateOrder", "dmy")}`,
    );
  }
}
