// Histograms. The values are counted here, so that Vega sees only the bins.

import { checkFlags, checkInteger, checkNumber } from "../../autograd";
import { numbersOf } from "../../autograd/arguments/numbers";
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
import { seriesOf, type Series } from "./values";

export interface HistogramOptions extends ChartOptions {
  /** Equal bins between the smallest value and the largest. Default 40, and at most 1000. */
  readonly bins?: number;
  /** Shows rare values too, on an axis that is logarithmic from 1 on. */
  readonly logY?: boolean;
}

const MAX_BINS = 1000;

/** Counts the elements of each series. The axis says how many were NaN or infinite. */
export function histogram(values: Series, options: HistogramOptions = {}): Plot {
  const {
    bins = 40,
    logY,
    xLabel = "value",
    yLabel = "count",
  } = chartOptions("histogram", options, ["bins", "logY"]);
  checkFlags("histogram", options, "logY");
  checkNumber("histogram", "bins", checkInteger("histogram", "bins", bins), 1, MAX_BINS);
  const series = seriesOf("histogram", values);
  const lists = series.map(([, list]) => numbersOf("histogram", list));
  let [low, high, others] = [Infinity, -Infinity, 0];
  for (const list of lists) {
    for (const value of list) {
      if (!Number.isFinite(value)) others++;
      else [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low === high)
    [low, high] = [
      low - Math.max(0.5, Math.abs(low) / 1e3),
      high + Math.max(0.5, Math.abs(low) / 1e3),
    ];
  const step = high / bins - low / bins;
  const rows = lists.flatMap((list, index) => {
    const counts = new Array<number>(bins).fill(0);
    for (const value of list) {
      if (Number.isFinite(value))
        counts[Math.min(Math.floor(value / step - low / step), bins - 1)]++;
    }
    return counts.flatMap((count, i) =>
      count > 0 ? { series: index, from: low + i * step, to: low + (i + 1) * step, count } : [],
    );
  });

  const names = series.map(([name]) => name);
  const note = others > 0 ? ` (${others} not finite)` : "";
  const decades = logY ? decadesOf([1, ...rows.map(({ count }) => count)]) : {};
  return chart(options, {
    ...namesOf(names),
    data: { values: rows },
    mark: {
      type: "rect",
      opacity: names.length > 1 ? 0.55 : 1,
      stroke: "white",
      strokeWidth: bins > 100 ? 0 : 0.5,
    },
    encoding: {
      x: {
        field: "from",
        type: "quantitative",
        title: xLabel + note,
        scale: low < high ? { domain: [low, high], nice: false } : {},
        axis: { ...NUMBERS, labelOverlap: true },
      },
      x2: { field: "to" },
      y: {
        field: "count",
        type: "quantitative",
        title: yLabel,
        scale: { type: logY ? "symlog" : "linear", zero: true },
        axis: { ...NUMBERS, tickMinStep: 1, ...decades },
      },
      y2: { datum: 0 },
      color: { field: "series", type: "nominal", legend: names.some(Boolean) ? NAMED : null },
    },
  });
}
