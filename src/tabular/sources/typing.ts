// From cells of text to a table of typed columns.

import { identifier, store } from "../tables/engine";
import { findColumns } from "../tables/names";
import { Table, type Convention } from "../tables/table";
import type { Cells } from "./cells";
import { ColumnReader, type Evidence, type Reading } from "./column-reader";
import type { ReadOptions } from "./options";

export interface Typing extends ReadOptions {
  /** Columns that `types` does not name stay text, though they still count as evidence. */
  readonly othersAsText?: boolean;
  /** How some columns were written in a model's training file. */
  readonly remembered?: ReadonlyMap<string, Convention>;
}

/** `named` by the position of each name among the columns. */
function byPosition<Value>(cells: Cells, named: readonly [string, Value][]): Map<number, Value> {
  const names = named.map(([name]) => name);
  const positions = findColumns(cells.source, cells.names, names);
  return new Map(positions.map((position, i) => [position, named[i][1]]));
}

function readColumns(cells: Cells, options: Typing, notes: string[]): Reading[] {
  const wanted = byPosition(cells, Object.entries(options.types ?? {}));
  const typed = [...(options.remembered ?? [])].filter(([name]) =>
    Object.hasOwn(options.types ?? {}, name),
  );
  const remembered = byPosition(cells, typed);
  const evidence: Evidence = { decimal: new Set(), dateOrder: new Set() };
  const pending = cells.names.map((_, i) => {
    const reader = (said: string[]): ColumnReader =>
      new ColumnReader(cells, i, options, remembered.get(i) ?? {}, evidence, said);
    if (!options.othersAsText || wanted.has(i)) return reader(notes).read(wanted.get(i));
    try {
      reader([]).read(undefined);
    } catch {
      // It was read only for its evidence.
    }
    return reader(notes).read("text");
  });
  return pending.map((decide) => decide());
}

export async function typeCells(cells: Cells, options: Typing, notes: string[]): Promise<Table> {
  const { names, source } = cells;
  const readings = readColumns(cells, options, notes);
  const columns = readings.map(({ sqlType }, i) => `${identifier(names[i])} ${sqlType}`);
  const relation = await store(columns, (appender) => {
    for (const block of cells) {
      for (const row of block[0].keys()) {
        readings.forEach(({ isMissing, append }, i) =>
          isMissing(block[i][row]) ? appender.appendNull() : append(appender, block[i][row]),
        );
        appender.endRow();
      }
    }
  });
  const missing = options.missing && { missing: [...options.missing] };
  const conventions = new Map(
    readings.map((each, i) => [names[i], { ...each.convention, ...missing }]),
  );
  const assumed = new Set(names.filter((_, i) => readings[i].isAssumed));
  return Table.of(relation, source, { notes, conventions, assumed });
}
