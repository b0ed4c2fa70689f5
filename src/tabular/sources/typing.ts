// From cells of text to typed columns. Where one column is ambiguous, the others may decide it.

import { FileError, quote } from "../../pack";
import { drop, identifier, listOf, literal, rowsOf } from "../tables/engine";
import { findColumns } from "../tables/names";
import { Table, type ColumnType } from "../tables/table";
import type { Cells } from "./cells";
import { advice, type ReadOptions } from "./options";
import * as spelling from "./spellings";
import { matches, type DateOrder, type Decimal } from "./spellings";

const SAMPLED = 200;
const TRUTHS = ["true", "yes", "y", "t", "1"];
const FALSEHOODS = ["false", "no", "n", "f", "0"];

/** The conventions that some column of the file shows beyond doubt. */
interface Evidence {
  readonly decimals: Set<Decimal>;
  readonly orders: Set<DateOrder>;
}

/** Gives the SQL of the typed column, once every column has added its evidence. */
type Reading = () => Promise<string>;

const patterns = {
  boolean: /^(true|false)$/i,
  number: new RegExp(`^(?:${spelling.numberPattern(".")}|${spelling.numberPattern(",")})$`),
  date: new RegExp(`^(?:${spelling.DATE_PATTERN})$`, "i"),
};

class ColumnReader {
  private readonly name: string;
  private readonly cell: string;
  /** The cell, or NULL if it is missing in a column that is not text. */
  private readonly value: string;

  constructor(
    private readonly cells: Cells,
    position: number,
    private readonly wanted: ColumnType | undefined,
    private readonly options: ReadOptions,
    private readonly evidence: Evidence,
    private readonly notes: string[],
  ) {
    this.name = quote(cells.names[position]);
    this.cell = `c${position}`;
    this.value = this.without(spelling.MISSING.concat(spelling.PERHAPS_MISSING));
  }

  private without(usual: readonly string[]): string {
    const missing = this.options.missing?.map((each) => each.toLowerCase()) ?? usual;
    return `if(list_contains(${listOf(missing)}, lower(${this.cell})), NULL, ${this.cell})`;
  }

  private query(what: string, rest = ""): Promise<unknown[][]> {
    const values = `SELECT place, ${this.value} AS v FROM ${this.cells.relation}`;
    return rowsOf(`SELECT ${what} FROM (${values}) WHERE v IS NOT NULL ${rest}`);
  }

  /** The first value for which `condition` holds, and its place. */
  private async find(condition: string): Promise<string | undefined> {
    const [found] = await this.query("v, place", `AND (${condition}) LIMIT 1`);
    return found && `${quote(String(found[0]))} on ${this.cells.unit} ${found[1]}`;
  }

  private async all(condition: string): Promise<boolean> {
    return !(await this.find(`NOT (${condition})`));
  }

  private fail(problem: string): never {
    throw new FileError(`${this.cells.source}: the column ${this.name} ${problem}.`);
  }

  /** A column that turns out not to be of a type is text, unless that type was asked for. */
  private orText(expected: string, found: string | undefined): Promise<Reading> {
    return this.wanted ? this.fail(`should hold ${expected}, but has ${found}`) : this.text();
  }

  async read(): Promise<Reading> {
    if (this.wanted) return this[this.wanted]();
    const sample = (await this.query("v", `LIMIT ${SAMPLED}`)).flat() as string[];
    const types = sample.length > 0 ? (["boolean", "number", "date"] as const) : [];
    return this[types.find((type) => sample.every((v) => patterns[type].test(v))) ?? "text"]();
  }

  private async text(): Promise<Reading> {
    // Among codes of two capitals, NA is Namibia or North America.
    const areCodes = (await this.find("true")) && (await this.all(matches("v", "[A-Z]{2}")));
    return async () => this.without(spelling.MISSING.filter((each) => !areCodes || each !== "na"));
  }

  private async boolean(): Promise<Reading> {
    const known = this.wanted ? [...TRUTHS, ...FALSEHOODS] : ["true", "false"];
    const misfit = await this.find(`NOT list_contains(${listOf(known)}, lower(v))`);
    if (misfit) return this.orText("true or false", misfit);
    return async () => `list_contains(${listOf(TRUTHS)}, lower(${this.value}))`;
  }

  private async number(): Promise<Reading> {
    const { value, options, evidence } = this;
    if (!this.wanted && (await this.find(matches("v", "0\\d+|\\d{19,}")))) return this.text();
    if (await this.all(matches("v", "[-+]?\\d{1,18}"))) return async () => `${value}::BIGINT`;

    const possible: Decimal[] = options.decimal ? [options.decimal] : [".", ","];
    const misfit = (marks: Decimal[]): Promise<string | undefined> =>
      this.find(`NOT ${matches("v", marks.map(spelling.numberPattern).join("|"))}`);
    const misfits = await Promise.all(possible.map((mark) => misfit([mark])));
    const marks = possible.filter((_, i) => !misfits[i]);
    if (marks.length === 0) {
      const neither = await misfit([".", ","]);
      if (neither) return this.orText("numbers", neither);
      if (options.decimal)
        this.fail(`should have the decimal mark "${options.decimal}", but has ${misfits[0]}`);
      this.fail(`mixes decimal marks: it has ${misfits.join(" and ")}`);
    }
    if (marks.length === 1) evidence.decimals.add(marks[0]);
    const isPlain = await this.all(matches("v", spelling.PLAIN_NUMBER));
    if (!isPlain) await this.checkUnits();
    return async () => {
      const mark = marks.length === 1 ? marks[0] : await this.chooseDecimal();
      return isPlain && mark === "." ? `${value}::DOUBLE` : spelling.numberFrom(value, mark);
    };
  }

  private async checkUnits(): Promise<void> {
    const unit = `DISTINCT regexp_extract(v, ${literal(spelling.UNIT)})`;
    const units = (await this.query(unit, "ORDER BY 1")).flat() as string[];
    if (units.filter(Boolean).length > 1 || (units.includes("%") && units.length > 1))
      this.fail(`mixes the units ${units.map((each) => each || "none").join(" and ")}`);
    if (units.includes("%")) this.notes.push(`${this.name} is in percent: 50% was read as 0.5.`);
  }

  /** For a column in which each point or comma has three digits after it. */
  private async chooseDecimal(): Promise<Decimal> {
    const { delimiter = "," } = this.cells;
    const [comma, point] = [
      await this.find("contains(v, ',')"),
      await this.find("contains(v, '.')"),
    ];
    const { decimals } = this.evidence;
    if (decimals.size === 1) return [...decimals][0];
    if (!comma && (!point || (delimiter !== ";" && decimals.size === 0))) return ".";
    if (delimiter === "," && decimals.size === 0) {
      this.notes.push(`In ${this.name}, the comma of ${comma} was read as a thousands separator.`);
      return ".";
    }
    return this.fail(
      `has ${comma ?? point}, which could be with decimals or with thousands. ` +
        `Give ${advice("decimal", '","')}`,
    );
  }

  private async date(): Promise<Reading> {
    const { value, options, evidence } = this;
    const typed = async (date: (text: string) => string): Promise<string> =>
      `${date(value)}::${(await this.all(`${date("v")}::TIME = '0:00'`)) ? "DATE" : "TIMESTAMP"}`;
    const iso = (text: string): string => `try_cast(${text} AS TIMESTAMP)`;
    if (await this.all(`${matches("v", spelling.ISO_DATE)} AND ${iso("v")} IS NOT NULL`))
      return () => typed(iso);

    const pattern = spelling.DATE_PATTERN + (this.wanted ? `|${spelling.COMPACT_DATE}` : "");
    const misfit = await this.find(`NOT ${matches("lower(v)", pattern)}`);
    if (misfit) return this.orText("dates", misfit);
    const possible: DateOrder[] = options.dateOrder ? [options.dateOrder] : ["dmy", "mdy"];
    const invalid = (order: DateOrder): string => `${spelling.dateFrom("v", order)} IS NULL`;
    const misfits = await Promise.all(possible.map((order) => this.find(invalid(order))));
    const orders = possible.filter((_, i) => !misfits[i]);
    if (orders.length === 0) {
      const neither = await this.find(`${invalid("dmy")} AND ${invalid("mdy")}`);
      if (neither) return this.orText("dates", neither);
      if (options.dateOrder)
        this.fail(`should have the order ${options.dateOrder}, but has ${misfits[0]}`);
      this.fail(`mixes the orders of day and month: it has ${misfits.join(" and ")}`);
    }
    if (orders.length === 1) evidence.orders.add(orders[0]);
    return async () => {
      const order = orders.length === 1 ? orders[0] : await this.chooseOrder();
      return typed((text) => spelling.dateFrom(text, order));
    };
  }

  private async chooseOrder(): Promise<DateOrder> {
    const { orders } = this.evidence;
    if (orders.size === 1) return [...orders][0];
    const differs = `${spelling.dateFrom("v", "dmy")} <> ${spelling.dateFrom("v", "mdy")}`;
    // Wherever dates are written with points, the day comes first.
    const doubtful = await this.find(`${differs} AND NOT regexp_matches(v, '^\\d+\\.')`);
    if (!doubtful) return "dmy";
    return this.fail(
      `has ${doubtful}, in which the day or the month could be first. ` +
        `Give ${advice("dateOrder", "dmy")}`,
    );
  }
}

export interface Typing extends ReadOptions {
  /** Columns that `types` does not name stay text, though they still count as evidence. */
  readonly othersAsText?: boolean;
}

/** The table of `cells`, which are dropped. */
export async function typeCells(cells: Cells, options: Typing, notes: string[]): Promise<Table> {
  try {
    const given = Object.entries(options.types ?? {});
    const positions = findColumns(cells.source, cells.names, Object.keys(options.types ?? {}));
    const wanted = new Map(positions.map((position, i) => [position, given[i][1]]));
    const evidence: Evidence = { decimals: new Set(), orders: new Set() };
    const readings: Reading[] = [];
    for (const i of cells.names.keys()) {
      const read = (type: ColumnType | undefined, said: string[]): Promise<Reading> =>
        new ColumnReader(cells, i, type, options, evidence, said).read();
      const isOther = options.othersAsText && !wanted.has(i);
      if (isOther) await read(undefined, []).catch(() => undefined);
      readings.push(await read(isOther ? "text" : wanted.get(i), notes));
    }
    const columns: string[] = [];
    for (const [i, reading] of readings.entries())
      columns.push(`${await reading()} AS ${identifier(cells.names[i])}`);
    const query = `SELECT ${columns.join(", ")} FROM ${cells.relation}`;
    return await Table.from(query, cells.source, notes);
  } finally {
    await drop(cells.relation);
  }
}
