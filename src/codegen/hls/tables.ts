// A function by table, over all that its operand can be: an entry for each value, or else pieces.

import { holding, type Bounds } from "./precision";
import { boundsIn, cppType, stepsOf, type Design, type Layer } from "./design";
import { piecesOf, type Accuracy, type Curve, type Piece } from "./pieces";

export interface Tabulated {
  readonly name: string;
  /** What tells it from every other function, if its name does not. */
  readonly key?: string;
  readonly curve: Curve;
}

/** Its operand is a whole number: how many steps of its type the function's operand is. */
export interface Table {
  readonly bounds: Bounds;
  readonly code: (steps: string) => string;
  /** The result before it saturates to a type that holds `bounds`. */
  readonly compute: (steps: number) => number;
  readonly multipliers: number;
}

/** The bits that a polynomial's sums have below those of its result. */
const GUARD_BITS = 6;

const rounded = (value: number, fraction: number): number =>
  Math.round(value * 2 ** fraction) / 2 ** fraction + 0;

/** `curve` of a number of steps. A pole has the value of half a step away, and NaN becomes 0. */
function finite(curve: Curve, step: number, { min, max }: Bounds): Curve {
  return (steps) => {
    let value = curve(steps * step);
    if (Math.abs(value) === Infinity)
      value =
        [0.5, -0.5].map((half) => curve((steps + half) * step)).find(Number.isFinite) ?? value;
    return Math.min(Math.max(value || 0, min), max);
  };
}

/** The least and the greatest value, with room for an extreme that lies between two samples. */
function rangeOf(pieces: readonly Piece[], { min, max, fraction }: Bounds): [number, number] {
  const low = Math.min(...pieces.map((piece) => piece.low));
  const high = Math.max(...pieces.map((piece) => piece.high));
  const room = (high - low) / 16;
  return [
    Math.max(rounded(low - room, fraction), min),
    Math.min(rounded(high + room, fraction), max),
  ];
}

function makeTable(
  { design, tableSize }: Layer,
  { name, curve: given }: Tabulated,
  operand: Bounds,
  accuracy: Accuracy,
): Table {
  const [step, { fraction }] = [2 ** -operand.fraction, accuracy];
  const [curve, first, last] = [
    finite(given, step, accuracy),
    operand.min / step,
    operand.max / step,
  ];
  if (last - first < tableSize) {
    const entries = new Float64Array(last - first + 1).map((_, i) =>
      rounded(curve(first + i), fraction),
    );
    const table = design.table(`${name}.table`, entries);
    return {
      bounds: boundsIn(table),
      code: (steps) => `${table.id}[${steps}.to_int64() - ${first}]`,
      compute: (steps) => entries[steps - first],
      multipliers: 0,
    };
  }
  const pieces = piecesOf(curve, [first, last], accuracy, tableSize);
  const [fine, degree] = [fraction + GUARD_BITS, pieces[0].coefficients.length - 1];
  // Half a step in the constant term makes the last truncation a rounding.
  const rows = pieces.map(({ coefficients }) =>
    coefficients.map((each, power) => rounded(each + (power ? 0 : 2 ** -fraction / 2), fine)),
  );
  const ids = design.tables(name, {
    starts: pieces.map(({ start }) => start),
    shifts: pieces.map(({ shift }) => shift),
    coefficients: rows.flat(),
  });
  const largest = rows.reduce(
    (most, row) => Math.max(most, ...row.map((each) => row.length * Math.abs(each))),
    2 ** -fraction,
  );
  const types = [
    { min: -largest, max: largest, fraction: fine },
    { min: 0, max: last - first, fraction: 0 },
  ].map((bounds) => cppType(holding(bounds)));
  const [min, max] = rangeOf(pieces, accuracy);
  return {
    bounds: { min, max, fraction },
    code: (steps) =>
      `piecewise<${[pieces.length, degree, ...types].join(", ")}>(${[steps, ...ids].join(", ")})`,
    compute: (steps) => {
      const at = pieces.findLastIndex(({ start }) => start <= steps);
      const [offset, shift] = [steps - pieces[at].start, pieces[at].shift].map(BigInt);
      const sum = rows[at].reduceRight(
        (inner, each) => ((inner * offset) >> shift) + stepsOf(each, fine),
        0n,
      );
      return Number(sum >> BigInt(GUARD_BITS)) * 2 ** -fraction;
    },
    multipliers: degree,
  };
}

const made = new WeakMap<Design, Map<string, Table>>();

/** Each step of a recurrent layer asks for the same tables, so a design makes them once. */
export function tableOf(
  layer: Layer,
  fn: Tabulated,
  { min, max, fraction }: Bounds,
  accuracy: Accuracy,
): Table {
  const { design, tableSize } = layer;
  const operand = { min, max, fraction };
  const known = made.get(design) ?? new Map<string, Table>();
  const key = JSON.stringify([fn.key ?? fn.name, operand, accuracy, tableSize]);
  const table = known.get(key) ?? makeTable(layer, fn, operand, accuracy);
  made.set(design, known.set(key, table));
  return table;
}
