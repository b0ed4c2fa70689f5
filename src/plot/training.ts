// The curves of a training run.

import { badArgument } from "../../autograd";
import { chartOptions, type ChartOptions } from "../io/svg/chart";
import { combine, type Plot } from "../io/svg/plot";
import type { EpochRecord, History } from "../train/types";
import { line } from "./points";

/** The size and the labels are those of each chart. */
export interface TrainingCurvesOptions extends ChartOptions {
  /** Draws the loss on a logarithmic axis. */
  readonly logY?: boolean;
}

const NOT_SCORES = ["epoch", "step", "lr"];

/** `loss` for `valLoss`. */
const scoreOf = (key: string): string =>
  key.replace(/^val([A-Z])/, (_, first: string) => first.toLowerCase());

/** A chart for the loss and for each metric of what `fit` returns, with validation beside training. */
export function trainingCurves(
  history: Pick<History, "epochs">,
  options: TrainingCurvesOptions = {},
): Plot {
  const { title, logY, ...given } = chartOptions("trainingCurves", options, ["logY"]);
  const epochs: readonly EpochRecord[] = history?.epochs;
  if (!Array.isArray(epochs)) throw badArgument("trainingCurves", "the history from fit", history);
  const keys = new Set([
    "loss",
    ...epochs.flatMap(Object.keys).filter((key) => !NOT_SCORES.includes(key)),
  ]);
  const x = epochs.map(({ epoch }) => epoch);
  const charts = [...new Set([...keys].map(scoreOf))].map((score) => {
    const own = [...keys].filter((key) => scoreOf(key) === score);
    const series = own.map((key) => [
      key === score ? "training" : "validation",
      epochs.map((record) => Number(record[key])),
    ]);
    const labels = { xLabel: "epoch", yLabel: score, logY: logY && score === "loss" };
    const values = own.length === 1 && own[0] === score ? series[0][1] : Object.fromEntries(series);
    return line(values, { x, width: 300, height: 220, ...labels, ...given });
  });
  return combine(charts, { title, columns: 2 });
}
