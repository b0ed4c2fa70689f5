// Diagnosis: how well fitted values agree with observed ones, overall and by slice.

import { badArgument, checkNumber, checkOptions } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { confusionMatrix } from "../../plot";
import { rowsFrom } from "../model/features";
import { levelFinder } from "../model/levels";
import type { TabularModel } from "../model/model";
import { findColumns, listNames } from "../tables/names";
import type { Table } from "../tables/table";
import * as charts from "./charts";
import { plotted, type Plotted } from "./charts";
import { byColumn, byQuantile, DECILES, QUARTILES, SEGMENTS } from "./groups";
import { effectsOf, type Effect } from "./marginal";
import * as statistics from "./statistics";
import { picked, type Group, type Ks, type PrecisionRecall, type Roc } from "./statistics";

/** @internal What is compared. Each array has an entry, or `classes.length` of them, for each row of `table`. */
export interface Subject {
  readonly table: Table;
  readonly observed: Float64Array;
  readonly outputs: Float64Array;
  readonly classes?: readonly string[];
  /** Whether a plain column of `observed` has only 0 and 1. */
  readonly isBinary?: boolean;
  readonly model?: TabularModel;
  readonly columns?: readonly Float64Array[];
}

const MAX_SEGMENTS = 20;
const MAX_SLICES = 100;

/** Each result but `scores` is plain numbers with a `plot()` method. */
export class Diagnosis {
  private pair: [observed: Float64Array, fitted: Float64Array] | undefined;

  /** @internal */
  constructor(
    private readonly subject: Subject,
    private readonly rows: Int32Array,
    /** Which rows were left out, and which inputs were unlike those of training. */
    readonly notes: readonly string[],
    private readonly positive = subject.classes?.length === 2 ? [1] : undefined,
  ) {}

  /** The outcome "one of these classes". With two classes, the default is the one that sorts last. */
  of(...classes: (string | number | boolean)[]): Diagnosis {
    const known = this.subject.classes;
    if (!known) throw new ArgumentError("of expects the diagnosis of a classifier.");
    const positions = classes.map(String).map(levelFinder(known));
    if (positions.length === 0 || positions.includes(-1))
      throw badArgument("of", `some of the classes ${listNames(known)}`, classes);
    return new Diagnosis(this.subject, this.rows, this.notes, [...new Set(positions)]);
  }

  /** A diagnosis for each level of a column, or for each quartile of a number or a date. */
  async by(column: string): Promise<Map<string, Diagnosis>> {
    const { subject, rows, notes, positive } = this;
    const groups = statistics.rowsByGroup(
      await byColumn(subject.table, column, rows, QUARTILES, MAX_SLICES),
    );
    const slice = (some: Int32Array): Int32Array => some.map((i) => rows[i]);
    return new Map(
      groups.map(([label, some]) => [label, new Diagnosis(subject, slice(some), notes, positive)]),
    );
  }

  private get isBinary(): boolean {
    return this.positive !== undefined || this.subject.isBinary === true;
  }

  /** One number for each row of `outputs`: the value, or the probability of the outcome. */
  private fittedIn(outputs: Float64Array, rows: Int32Array): Float64Array {
    const { positive = [0], subject } = this;
    const width = subject.classes?.length ?? 1;
    return new Float64Array(rows).map((row) =>
      positive.reduce((sum, i) => sum + outputs[row * width + i], 0),
    );
  }

  private values(owner: string): [observed: Float64Array, fitted: Float64Array] {
    const { subject, rows, positive } = this;
    if (subject.classes && !positive) {
      const example = quote(subject.classes[0]);
      throw new ArgumentError(
        `${owner} expects one outcome. Choose it first, as in .of(${example}).`,
      );
    }
    const observed = (value: number): number =>
      positive ? Number(positive.includes(value)) : value;
    return (this.pair ??= [
      picked(subject.observed, rows).map(observed),
      this.fittedIn(subject.outputs, rows),
    ]);
  }

  private ranking(owner: string): statistics.Ranking {
    const values = this.values(owner);
    if (this.isBinary) return statistics.rankingOf(...values);
    throw new ArgumentError(`${owner} expects an outcome of two values, got a regression.`);
  }

  /** The most probable class of each row. */
  private decisions(classes: readonly string[]): Float64Array {
    return new Float64Array(this.rows).map((row) => {
      const own = this.subject.outputs.subarray(row * classes.length, (row + 1) * classes.length);
      return own.indexOf(Math.max(...own));
    });
  }

  /** Each score but accuracy and log loss is the mean over the classes, each against the rest. */
  private scoresOfClasses(classes: readonly string[]): Record<string, number> {
    const { subject, rows } = this;
    const [observed, decisions] = [picked(subject.observed, rows), this.decisions(classes)];
    const each = [...new Set([...observed, ...decisions])].map((i) => {
      const one = new Diagnosis(subject, rows, [], [i]);
      const chosen = statistics.decisionScores(
        one.values("scores")[0],
        (row) => decisions[row] === i,
      );
      return { auc: statistics.rocOf(one.ranking("scores")).auc, ...chosen };
    });
    const mean = (name: keyof (typeof each)[number]): number =>
      statistics.meanOf(each.map((scores) => scores[name]).filter(Number.isFinite));
    const own = observed.map((value, i) => subject.outputs[rows[i] * classes.length + value]);
    return {
      accuracy: statistics.meanOf(observed.map((value, i) => Number(value === decisions[i]))),
      ...{ precision: mean("precision"), recall: mean("recall"), f1: mean("f1"), auc: mean("auc") },
      logLoss: statistics.logLossOf(own),
    };
  }

  /**
   * `rows`, and for a regression `r2`, `rmse` and `mae`. For classes `accuracy`, `precision`, `recall`,
   * `f1`, `auc` and `logLoss`; for one outcome, chosen above `cutoff` (0.5), also `ks` and `averagePrecision`.
   */
  scores(options: { readonly cutoff?: number } = {}): Record<string, number> {
    const { cutoff = 0.5 } = checkOptions("scores", options, ["cutoff"]);
    checkNumber("scores", "cutoff", cutoff);
    const { classes } = this.subject;
    const rows = this.rows.length;
    if (classes && !this.positive) return { rows, ...this.scoresOfClasses(classes) };
    const [observed, fitted] = this.values("scores");
    if (!this.isBinary) return { rows, ...statistics.errorScores(observed, fitted) };
    const ranking = this.ranking("scores");
    return {
      rows,
      ...statistics.decisionScores(observed, (row) => fitted[row] > cutoff),
      auc: statistics.rocOf(ranking).auc,
      logLoss: statistics.logLossOf(fitted.map((each, i) => (observed[i] ? each : 1 - each))),
      ks: statistics.ksOf(ranking).statistic,
      averagePrecision: statistics.precisionRecallOf(ranking).averagePrecision,
    };
  }

  roc(): Plotted<Roc> {
    const roc = statistics.rocOf(this.ranking("roc"));
    return plotted(roc, (options) => charts.rocChart(roc, options));
  }

  precisionRecall(): Plotted<PrecisionRecall> {
    const curve = statistics.precisionRecallOf(this.ranking("precisionRecall"));
    return plotted(curve, (options) => charts.precisionRecallChart(curve, options));
  }

  /** The Kolmogorov-Smirnov statistic, from 0 to 1. */
  ks(): Plotted<Ks> {
    const ranking = this.ranking("ks");
    const ks = statistics.ksOf(ranking);
    return plotted(ks, (options) => charts.ksChart(ks, statistics.rocOf(ranking), options));
  }

  /** How often each class (a row) is taken for each (a column). */
  confusion(): Plotted<number[][]> {
    const { classes, observed } = this.subject;
    if (!classes) throw new ArgumentError("confusion expects the diagnosis of a classifier.");
    const [actual, decisions] = [picked(observed, this.rows), this.decisions(classes)];
    const counts = classes.map(() => classes.map(() => 0));
    actual.forEach((value, i) => counts[value][decisions[i]]++);
    return plotted(counts, (options) =>
      confusionMatrix(decisions, actual, { classes, ...options }),
    );
  }

  /** The means within each tenth of the fitted values. */
  deciles(): Plotted<Group[]> {
    const [observed, fitted] = this.values("deciles");
    const groups = statistics.groupMeans(observed, fitted, byQuantile(fitted, DECILES));
    return plotted(groups, (options) => charts.decileChart(groups, this.isBinary, options));
  }

  /** The means within each level of a column, or within six ranges of a number or a date. */
  async segments(column: string): Promise<Plotted<Group[]>> {
    const values = this.values("segments");
    const by = await byColumn(this.subject.table, column, this.rows, SEGMENTS, MAX_SEGMENTS);
    const groups = statistics.groupMeans(...values, by);
    return plotted(groups, (options) =>
      charts.segmentChart(groups, this.isBinary, { title: column, ...options }),
    );
  }

  /** The mean output as one input varies: over all rows, and within six ranges of the fitted values. */
  marginal(input: string): Plotted<Effect[]> {
    const { model, columns } = this.subject;
    if (!model || !columns) throw new ArgumentError("marginal expects the diagnosis of a model.");
    const [position] = findColumns(
      "marginal",
      model.features.map(({ name }) => name),
      [input],
    );
    const predict = (held: readonly Float64Array[]): Float64Array => {
      const all = rowsFrom(0, held[0].length);
      return this.fittedIn(model.outputsFor(held, all), all);
    };
    const feature = model.features[position];
    const own = columns.map((column) => picked(column, this.rows));
    const effects = effectsOf(feature, position, own, this.values("marginal")[1], predict);
    return plotted(effects, (options) => charts.effectChart(feature, effects, options));
  }
}
