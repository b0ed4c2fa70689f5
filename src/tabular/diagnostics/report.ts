// One HTML page about a trained model, which holds no script and refers to nothing outside itself.

import { badArgument, checkOptions } from "../../../kernels/base/checks";
import { toPath, writeAtomically } from "../../io/files";
import { escapeText } from "../../io/svg/markup";
import { trainingCurves, type Plot } from "../../plot";
import { isCategorical, type Feature } from "../model/features";
import type { TableFit } from "../model/fit";
import { TabularModel } from "../model/model";
import { dateOf } from "../tables/arrays";
import { counted } from "../tables/names";
import { diagnose } from "./diagnose";
import type { Diagnosis } from "./diagnosis";
import { brief } from "./groups";

export interface ReportOptions {
  /** Columns to give the scores by. */
  readonly by?: readonly string[];
}

const MAX_CLASSES = 4;
const MAX_MEASURED = 100;
const MAX_DRAWN = 12;

const STYLE = `
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1280px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.8em; }
p { max-width: 50em; color: #444; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25em 0.9em; border-bottom: 1px solid #e4e4e4; text-align: left; }
.plots { display: flex; flex-wrap: wrap; align-items: flex-start; gap: 0.5em 1em; }
svg { max-width: 100%; height: auto; }`;

const tag = (name: string, text: string): string => `<${name}>${escapeText(text)}</${name}>`;

function tableOf(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cell: string, texts: readonly string[]): string =>
    `<tr>${texts.map((text) => tag(cell, text)).join("")}</tr>`;
  return `<table>${line("th", header)}\n${rows.map((row) => line("td", row)).join("\n")}</table>`;
}

function scoreTable(first: string, diagnoses: Iterable<readonly [string, Diagnosis]>): string {
  const rows = Array.from(diagnoses, ([label, each]) => [label, each.scores()] as const);
  const shown = (score: number): string => (Number.isNaN(score) ? "–" : brief(score));
  return tableOf(
    [first, ...Object.keys(rows[0][1])],
    rows.map(([label, scores]) => [label, ...Object.values(scores).map(shown)]),
  );
}

async function gallery(plots: readonly Plot[]): Promise<string> {
  const pictures = await Promise.all(plots.map((plot) => plot.toSVG()));
  return `<div class="plots">${pictures.join("\n")}</div>`;
}

function encodingOf(feature: Feature): string {
  if (isCategorical(feature)) {
    const how = feature.role === "oneHot" ? "one-hot" : `embedded in ${feature.size} numbers`;
    return `${counted(feature.levels.length, "level")}, ${how}`;
  }
  const show = feature.role === "date" ? dateOf : brief;
  return `${show(feature.min)} to ${show(feature.max)}${feature.flagsMissing ? ", or missing" : ""}`;
}

async function inputSections(features: readonly Feature[], outcome: Diagnosis): Promise<string[]> {
  const measured = features.slice(0, MAX_MEASURED).map((feature) => {
    const effects = outcome.marginal(feature.name);
    const { fitted } = effects[0];
    return { feature, effects, swing: fitted.length && Math.max(...fitted) - Math.min(...fitted) };
  });
  const drawn = measured.sort((a, b) => b.swing - a.swing).slice(0, MAX_DRAWN);
  const segments = await Promise.all(drawn.map(({ feature }) => outcome.segments(feature.name)));
  const rows = [
    ...measured.map(({ feature, swing }) => [feature.name, encodingOf(feature), brief(swing)]),
    ...features.slice(MAX_MEASURED).map((feature) => [feature.name, encodingOf(feature), "–"]),
  ];
  return [
    tag(
      "p",
      "The swing is how far the mean prediction moves as that input alone goes through its range.",
    ),
    tableOf(["input", "in training", "swing"], rows),
    tag("h2", "Marginal effects"),
    tag(
      "p",
      "The mean prediction as one input is varied: for all rows, and for those with low to high predictions. Points lie at quantiles of the input, and the size of a level's dot is its share.",
    ),
    await gallery(drawn.map(({ effects }) => effects.plot())),
    tag("h2", "Segments"),
    tag(
      "p",
      "Observed means with their 95% intervals, against fitted means. The count of rows is in brackets.",
    ),
    await gallery(segments.map((each) => each.plot())),
  ];
}

async function diagnosisSections(
  { model, validation }: TableFit,
  by: readonly string[],
): Promise<string[]> {
  if (validation.rowCount === 0)
    return [tag("p", "No rows were held out, so there are no scores.")];
  const all = await diagnose(validation, model);
  const sections = [tag("h2", "Scores"), scoreTable("", [["validation", all]])];
  for (const column of by)
    sections.push(tag("h3", `By ${column}`), scoreTable(column, await all.by(column)));
  if (!("classes" in model.target)) {
    sections.push(await gallery([all.deciles().plot()]), tag("h2", "Inputs"));
    return [...sections, ...(await inputSections(model.features, all))];
  }
  const { classes } = model.target;
  const confusion = all.confusion();
  const count = (i: number): number => confusion[i].reduce((sum, each) => sum + each, 0);
  const frequent = [...classes.keys()].filter(count).sort((a, b) => count(b) - count(a));
  const shown = (classes.length === 2 ? [1] : frequent.slice(0, MAX_CLASSES)).map(
    (i) => classes[i],
  );
  sections.push(await gallery([confusion.plot()]));
  for (const name of shown) {
    const one = all.of(name);
    const plots = [one.ks(), one.roc(), one.precisionRecall(), one.deciles()].map((each) =>
      each.plot(),
    );
    sections.push(tag("h2", `${model.target.name} is ${name}`), await gallery(plots));
  }
  sections.push(tag("h2", `Inputs, for the probability of ${shown[0]}`));
  return [...sections, ...(await inputSections(model.features, all.of(shown[0])))];
}

/** Writes the scores and plots of what `fitTable` gave, on its validation rows, as one HTML file. */
export async function writeReport(
  fit: TableFit,
  path: string | URL,
  options: ReportOptions = {},
): Promise<void> {
  const owner = "writeReport";
  if (!(fit?.model instanceof TabularModel)) throw badArgument(owner, "what fitTable gave", fit);
  const file = toPath(owner, path);
  const { by = [] } = checkOptions(owner, options, ["by"]);
  if (!Array.isArray(by)) throw badArgument(owner, "by to be an array of columns", by);
  const { model, history, validation, notes } = fit;
  const title = `A model of ${model.target.name}`;
  const summary =
    `${counted(model.features.length, "input")}, hidden layers of [${model.architecture.hidden.join(", ")}]. ` +
    `Trained on ${counted(fit.trainingRows, "row")} for ${counted(history.epochs.length, "epoch")}; ` +
    `the best was epoch ${history.bestEpoch}. The figures below are from the ` +
    `${counted(validation.rowCount, "validation row")}, which also chose that epoch.`;
  const page = [
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    `${tag("title", title)}<style>${STYLE}</style></head><body>`,
    tag("h1", title),
    tag("p", summary),
    `<ul>${notes.map((note) => tag("li", note)).join("")}</ul>`,
    ...(await diagnosisSections(fit, by)),
    tag("h2", "Training"),
    await gallery([trainingCurves(history)]),
    "</body></html>\n",
  ];
  await writeAtomically(file, [new TextEncoder().encode(page.join("\n"))]);
}
