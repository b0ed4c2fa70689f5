// The pictures of the diagnostics.

import {
  chart,
  chartOptions,
  NAMED,
  namesOf,
  NUMBERS,
  type ChartOptions,
} from "../../io/svg/chart";
import { line, type Plot } from "../../plot";
import type { Feature } from "../model/features";
import { brief } from "./groups";
import type { Effect } from "./marginal";
import type { Group, Ks, PrecisionRecall, Roc } from "./statistics";

/** Numbers that can draw themselves. */
export type Plotted<Numbers> = Numbers & { plot(options?: ChartOptions): Plot };

/** Half of a 95% interval, in standard errors. */
const REACH = 1.96;
const SQUARE = { width: 280, height: 260 };
const [BLUE, ORANGE] = ["#4c78a8", "#f58518"];

export function plotted<Numbers extends object>(
  numbers: Numbers,
  draw: (options: ChartOptions) => Plot,
): Plotted<Numbers> {
  const plot = (options: ChartOptions = {}): Plot => draw(chartOptions("plot", options));
  // Not enumerable, so that the numbers print and compare as plain data.
  return Object.defineProperty(numbers, "plot", { value: plot }) as Plotted<Numbers>;
}

const axisOf = (field: string, title: string | undefined): object => ({
  field,
  type: "quantitative",
  scale: { zero: false, nice: false, padding: 12 },
  axis: { ...NUMBERS, title, labelOverlap: true, labelSeparation: 8 },
});

const rowAxis = { field: "row", type: "ordinal", axis: { ...NAMED, title: null, grid: true } };

export function rocChart(roc: Roc, options: ChartOptions): Plot {
  return line(
    { model: roc.truePositiveRate, chance: [0, 1] },
    {
      x: { model: roc.falsePositiveRate, chance: [0, 1] },
      title: `ROC: AUC ${brief(roc.auc)}`,
      ...{ xLabel: "false positive rate", yLabel: "true positive rate", ...SQUARE, ...options },
    },
  );
}

export function precisionRecallChart(curve: PrecisionRecall, options: ChartOptions): Plot {
  const title = `Average precision ${brief(curve.averagePrecision)}`;
  const labels = { title, xLabel: "recall", yLabel: "precision" };
  return line(curve.precision, { x: curve.recall, ...labels, ...SQUARE, ...options });
}

export function ksChart({ statistic, threshold }: Ks, roc: Roc, options: ChartOptions): Plot {
  const below = (rates: readonly number[]): number[] => rates.map((rate) => 1 - rate);
  const [positives, negatives] = [below(roc.truePositiveRate), below(roc.falsePositiveRate)];
  const at = roc.thresholds.indexOf(threshold);
  return line(
    { positives, negatives, KS: [positives[at], negatives[at]] },
    {
      x: { positives: roc.thresholds, negatives: roc.thresholds, KS: [threshold, threshold] },
      title: `KS ${brief(statistic)}`,
      ...{ xLabel: "fitted", yLabel: "share below", ...SQUARE, ...options },
    },
  );
}

function intervalsOf(groups: readonly Group[], isShare: boolean): object[] {
  const [min, max] = isShare ? [0, 1] : [-Infinity, Infinity];
  return groups.map(({ observed, fitted, standardError }, row) => ({
    ...{ row, observed, fitted },
    low: Math.max(min, observed - REACH * (standardError || 0)),
    high: Math.min(max, observed + REACH * (standardError || 0)),
  }));
}

export function decileChart(
  groups: readonly Group[],
  isShare: boolean,
  options: ChartOptions,
): Plot {
  const { xLabel = "mean fitted", yLabel = "mean observed" } = options;
  const x = axisOf("fitted", xLabel);
  const y = (field: string): object => axisOf(field, yLabel);
  return chart(
    { title: "Deciles", ...SQUARE, ...options },
    {
      data: { values: intervalsOf(groups, isShare) },
      layer: [
        {
          mark: { type: "line", color: ORANGE, strokeDash: [4, 3] },
          encoding: { x, y: y("fitted") },
        },
        {
          mark: { type: "rule", color: BLUE },
          encoding: { x, y: y("low"), y2: { field: "high" } },
        },
        {
          mark: { type: "circle", color: BLUE, opacity: 1, size: 50 },
          encoding: { x, y: y("observed") },
        },
      ],
    },
  );
}

export function segmentChart(
  groups: readonly Group[],
  isShare: boolean,
  options: ChartOptions,
): Plot {
  const x = (field: string): object => axisOf(field, options.xLabel ?? "mean");
  const dots = (field: string, mark: object): object => ({
    mark: { ...mark, opacity: 1 },
    encoding: { x: x(field), color: { datum: field, scale: { range: [BLUE, ORANGE] } } },
  });
  return chart(
    { width: 280, height: 22 * groups.length + 8, ...options },
    {
      ...namesOf(groups.map(({ label, rows }) => `${label} (${rows})`)),
      data: { values: intervalsOf(groups, isShare) },
      encoding: { y: rowAxis },
      layer: [
        { mark: { type: "rule", color: BLUE }, encoding: { x: x("low"), x2: { field: "high" } } },
        dots("observed", { type: "circle", size: 60 }),
        dots("fitted", { type: "tick", thickness: 3, size: 14 }),
      ],
    },
  );
}

export function effectChart(
  feature: Feature,
  effects: readonly Effect[],
  options: ChartOptions,
): Plot {
  const values = effects.flatMap((effect, band) =>
    effect.values.map((value, row) => ({
      ...{ band, row, fitted: effect.fitted[row], share: effect.shares?.[row] },
      value: feature.role === "date" ? Number(value) * 86_400_000 : Number(value),
    })),
  );
  const shades = ["#000", "#08519c", "#4292c6", "#9ecae1", "#fdae6b", "#f16913", "#a63603"];
  const color = {
    field: "band",
    type: "nominal",
    scale: { domain: [...effects.keys()], range: shades },
    legend: { labelExpr: "names[datum.value]", title: "rows by fitted" },
  };
  const bands = effects.map(({ label }) => label);
  const fitted = axisOf("fitted", options.yLabel ?? "mean fitted");
  if ("levels" in feature) {
    const levels = effects[0].values.map(String);
    const y = {
      ...rowAxis,
      axis: { ...rowAxis.axis, labelExpr: `names[${bands.length} + datum.value]` },
    };
    const size = {
      field: "share",
      type: "quantitative",
      scale: { domain: [0, 1], range: [20, 260] },
      legend: null,
    };
    return chart(
      { title: feature.name, width: 260, height: Math.max(24 * levels.length, 130), ...options },
      {
        ...namesOf([...bands, ...levels]),
        data: { values },
        mark: "circle",
        encoding: { x: fitted, y, color, size },
      },
    );
  }
  const x =
    feature.role === "date"
      ? {
          field: "value",
          type: "temporal",
          scale: { type: "utc" },
          axis: { title: options.xLabel ?? null, format: "%Y-%m-%d", tickCount: 4 },
        }
      : axisOf("value", options.xLabel ?? "");
  return chart(
    { title: feature.name, width: 300, height: 220, ...options },
    {
      ...namesOf(bands),
      data: { values },
      mark: { type: "line", point: { size: 14 } },
      encoding: { x, y: fitted, color },
    },
  );
}
