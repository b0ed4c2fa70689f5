// Line and scatter plots.

import { checkFlags } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import {
  chart,
  chartOptions,
  decadesOf,
  NAMED,
  namesOf,
  NUMBERS,
  type ChartOptions,
} from "../io/svg/chart";
import type { Plot } from "../io/svg/plot";
import { seriesOf, vectorOf, type Series } from "./values";

export interface PointOptions extends ChartOptions {
  /** A logarithmic axis, which leaves out what is not above 0. */
  readonly logX?: boolean;
  readonly logY?: boolean;
}

export interface LineOptions extends PointOptions {
  /** Where the values lie, for all series or by name. By default at 0, 1, 2 and so on. */
  readonly x?: Series;
}

interface Point {
  readonly x: number;
  /** `null` makes a gap. */
  readonly y: number | null;
}

/** Finer than any screen shows a chart. */
const COLUMNS = 1000;
const SCATTER_GRID = 120;
/** Lines of up to this many points show them. */
const FEW_POINTS = 40;

function pointsOf(
  owner: string,
  x: Series | undefined,
  y: Series,
  options: PointOptions,
): [string, Point[]][] {
  const fits = (value: number, isLog = false): boolean =>
    Number.isFinite(value) && (!isLog || value > 0);
  const positions = new Map(x === undefined ? [] : seriesOf(owner, x));
  return seriesOf(owner, y).map(([name, values]) => {
    const ys = vectorOf(owner, values);
    const given = positions.get(name) ?? positions.get("");
    const xs = x === undefined ? ys.map((_, i) => i) : vectorOf(owner, given ?? []);
    if (xs.length !== ys.length) {
      const which = name && ` of "${name}"`;
      throw new ArgumentError(
        `${owner} expects an x for each of the ${ys.length} values${which}, got ${xs.length}.`,
      );
    }
    const points = Array.from(xs, (at, i) => ({
      x: at,
      y: fits(ys[i], options.logY) ? ys[i] : null,
    }));
    return [name, points.filter((point) => fits(point.x, options.logX))];
  });
}

/** Gives the cell of a point along `axis`, among `count` equal ones between the extremes of `points`. */
function cellsOver(
  points: readonly Point[],
  axis: keyof Point,
  count: number,
  isLog = false,
): (point: Point) => number {
  const scaled = isLog ? Math.log : Number;
  const values = points.map((point) => Number(point[axis]));
  const low = scaled(values.reduce((a, b) => Math.min(a, b), Infinity));
  const high = scaled(values.reduce((a, b) => Math.max(a, b), -Infinity));
  return (point) => Math.floor(((scaled(Number(point[axis])) - low) / (high - low || 1)) * count);
}

/** Of each run of points in one column, keeps the lowest, the highest and a gap: no spike is lost. */
function thinLine(points: readonly Point[], { logX }: PointOptions): readonly Point[] {
  if (points.length <= 2 * COLUMNS) return points;
  const columnOf = cellsOver(points, "x", COLUMNS, logX);
  const kept = new Set([0, points.length - 1]);
  for (let start = 0, end = 0; start < points.length; start = end) {
    let [low, high, gap] = [start, start, start];
    for (
      const column = columnOf(points[start]);
      end < points.length && columnOf(points[end]) === column;
      end++
    ) {
      const { y } = points[end];
      if (y === null) gap = end;
      else if (y < (points[low].y ?? Infinity)) low = end;
      if (y !== null && y > (points[high].y ?? -Infinity)) high = end;
    }
    kept.add(low).add(high);
    if (points[gap].y === null) kept.add(gap);
  }
  return points.filter((_, i) => kept.has(i));
}

/** Of many points, keeps one in each cell that is smaller than a dot. */
function thinScatter(all: readonly Point[], { logX, logY }: PointOptions): readonly Point[] {
  const points = all.filter(({ y }) => y !== null);
  if (points.length <= 5 * COLUMNS) return points;
  const columnOf = cellsOver(points, "x", SCATTER_GRID, logX);
  const rowOf = cellsOver(points, "y", SCATTER_GRID, logY);
  const cellOf = (point: Point): number => columnOf(point) * (SCATTER_GRID + 1) + rowOf(point);
  return [...new Map(points.map((point) => [cellOf(point), point])).values()];
}

function draw(
  series: readonly [string, readonly Point[]][],
  thin: typeof thinLine,
  mark: object,
  options: PointOptions,
): Plot {
  const values = series.flatMap(([, points], index) =>
    thin(points, options).map((point, order) => ({ ...point, series: index, order })),
  );
  const axis = (field: "x" | "y", title: string | undefined, isLog?: boolean): object => {
    const isWhole = !isLog && values.every((point) => Number.isInteger(point[field] ?? 0));
    return {
      field,
      type: "quantitative",
      scale: isLog
        ? { type: "log", nice: false, padding: 8 }
        : { zero: false, ...(field === "x" && { nice: false, padding: 8 }) },
      axis: {
        ...NUMBERS,
        title: title ?? null,
        labelOverlap: true,
        ...(isWhole && { tickMinStep: 1 }),
        ...(isLog && decadesOf(values.flatMap((point) => point[field] ?? []))),
      },
    };
  };
  const names = series.map(([name]) => name);
  const color = {
    field: "series",
    type: "nominal",
    scale: { domain: [...names.keys()], scheme: names.length > 10 ? "tableau20" : "tableau10" },
    legend: names.some(Boolean) ? NAMED : null,
  };
  return chart(options, {
    ...namesOf(names),
    data: { values },
    mark,
    encoding: {
      x: axis("x", options.xLabel, options.logX),
      y: axis("y", options.yLabel, options.logY),
      color,
      order: { field: "order" },
    },
  });
}

/** A line through the values of each series, in their order. NaN and infinity leave gaps. */
export function line(y: Series, options: LineOptions = {}): Plot {
  checkFlags("line", chartOptions("line", options, ["x", "logX", "logY"]), "logX", "logY");
  const series = pointsOf("line", options.x, y, options);
  const point = series.every(([, points]) => points.length <= FEW_POINTS);
  return draw(
    series,
    thinLine,
    { type: "line", strokeWidth: 1.5, strokeJoin: "round", point },
    options,
  );
}

/** A dot for each pair. `x` is one list for all series, or has the same names as `y`. */
export function scatter(x: Series, y: Series, options: PointOptions = {}): Plot {
  checkFlags("scatter", chartOptions("scatter", options, ["logX", "logY"]), "logX", "logY");
  const series = pointsOf("scatter", x ?? [], y, options);
  return draw(series, thinScatter, { type: "circle", size: 24, opacity: 0.65 }, options);
}
