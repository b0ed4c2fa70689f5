// Whether the last row of a sheet is the sum of those above it.

import type { Cells } from "./cells";
import { DECIMALS, isNumber, NUMBER, numberFrom, type Decimal } from "./spellings";

/** Fewer rows add up by chance. */
const MIN_ROWS = { named: 2, unnamed: 5 };
/** A sheet sums its exact values, and a file may have them rounded. */
const TOLERANCE = { named: 1e-3, unnamed: 1e-9 };

/** Whether `row` sums `above`: in any of its numbers if it is named so, and otherwise in all. */
export function isTotals(row: readonly string[], above: Cells, isNamed: boolean): boolean {
  const kind = isNamed ? "named" : "unnamed";
  const addsUp = (column: number, mark: Decimal): boolean => {
    if (!NUMBER[mark].test(row[column])) return false;
    const total = numberFrom(row[column], mark);
    let [sum, terms] = [0, 0];
    for (const cell of above.column(column)) {
      const value = NUMBER[mark].test(cell) ? numberFrom(cell, mark) : 0;
      // An ordinary last row is told apart here, without a pass over the file.
      if (!isNamed && Math.abs(value) > Math.abs(total)) return false;
      sum += value;
      terms += Number(value !== 0);
    }
    return terms >= MIN_ROWS[kind] && Math.abs(sum - total) <= TOLERANCE[kind] * Math.abs(sum);
  };
  const numbers = [...row.keys()].filter((column) => isNumber(row[column]));
  const isSum = (column: number): boolean => DECIMALS.some((mark) => addsUp(column, mark));
  return isNamed ? numbers.some(isSum) : numbers.length > 0 && numbers.every(isSum);
}
