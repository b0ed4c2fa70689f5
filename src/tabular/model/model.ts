// TabularModel: a network, with the encoding that lets it predict from a raw table.

import { badArgument, checkOptions } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { nn, noGrad, type Tensor } from "../../index";
import { quote } from "../../io/diagnose";
import { toPath } from "../../io/files";
import { readOptionNames, type ReadOptions } from "../sources/options";
import type { TableSource } from "../sources/read";
import { relationOf } from "../tables/arrays";
import { drop, identifier, listOf } from "../tables/engine";
import { hold, Table } from "../tables/table";
import { readFeatures, tableFor } from "./columns";
import { encodeRows, rowsFrom, type Feature, type Target } from "./features";
import { outputsOf, readModel, writeModel, type Description } from "./format";
import { Network, type Architecture } from "./network";

export interface PredictOptions extends ReadOptions {
  /** Columns of the table to put before the predictions, or `true` for all. */
  readonly keep?: readonly string[] | boolean;
}

const BLOCK_ROWS = 4096;

/** What `fitTable` and `loadTabularModel` give. */
export class TabularModel extends nn.Module {
  /** @internal */
  readonly network: Network;
  /** The inputs, and how each is encoded. */
  readonly features: readonly Feature[];
  readonly target: Target;
  /** @internal */
  readonly architecture: Architecture;

  /** @internal */
  constructor({ features, target, architecture }: Description) {
    super();
    [this.features, this.target, this.architecture] = [features, target, architecture];
    this.network = new Network(features, architecture, outputsOf(target));
  }

  /** From encoded rows `[n, width]` to the target `[n, 1]`, or to probabilities `[n, classes]`. */
  forward(rows: Tensor): Tensor {
    const { target } = this;
    const output = this.network.forward(rows);
    return "classes" in target ? output.softmax(1) : output.mul(target.scale).add(target.mean);
  }

  /** The rows of a raw table as `[n, width]`, for `forward` or for an exported model. */
  async encode(source: Table | TableSource, options?: ReadOptions): Promise<Tensor> {
    const table = await tableFor("encode", source, this.features, options);
    const columns = await readFeatures(table, this.features, []);
    return encodeRows(this.features, columns, rowsFrom(0, table.rowCount));
  }

  /** @internal As `forward` in evaluation mode, but a regression is scaled in `float64`. */
  outputsFor(columns: readonly Float64Array[], rows: Int32Array): Float64Array {
    const { features, target, training } = this;
    const width = outputsOf(target);
    const outputs = new Float64Array(rows.length * width);
    this.eval();
    for (let start = 0; start < rows.length; start += BLOCK_ROWS) {
      const encoded = encodeRows(features, columns, rows.subarray(start, start + BLOCK_ROWS));
      const block = noGrad(() => {
        const output = this.network.forward(encoded).to("float64");
        return "classes" in target ? output.softmax(1) : output.mul(target.scale).add(target.mean);
      });
      outputs.set(block.data() as Float64Array, start * width);
    }
    this.train(training);
    const broken = outputs.findIndex((value) => !Number.isFinite(value));
    if (broken < 0) return outputs;
    const row = rows[Math.floor(broken / width)] + 1;
    throw new ArgumentError(`Row ${row} has no finite prediction: an input is too large.`);
  }

  /**
   * A row for each row of `source`, whose columns may be in any order. It has the `prediction`, and
   * for a classifier a `probability_<class>` of each class.
   */
  async predict(source: Table | TableSource, options: PredictOptions = {}): Promise<Table> {
    const { keep = false, ...reading } = checkOptions("predict", options, [
      "keep",
      ...readOptionNames,
    ]);
    if (typeof keep !== "boolean" && !Array.isArray(keep))
      throw badArgument("predict", "keep to be an array of columns, or true", keep);
    const table = await tableFor("predict", source, this.features, reading);
    const kept = (keep === true ? table.columns : table.find(keep || [])).map(({ name }) => name);
    const results = resultsOf(this.target);
    const clash = kept.find((name) => results.has(name.toLowerCase()));
    if (clash)
      throw new ArgumentError(`predict cannot keep ${quote(clash)}: it writes that column.`);

    const notes = source instanceof Table ? [] : [...table.notes];
    const columns = await readFeatures(table, this.features, notes);
    const outputs = this.outputsFor(columns, rowsFrom(0, table.rowCount));
    const relation = await relationOf(outputs, outputsOf(this.target));
    try {
      const selected = [
        ...kept.map((name) => `a.${identifier(name)}`),
        ...Array.from(results, ([name, value]) => `${value} AS ${identifier(name)}`),
      ];
      const from = `${table.relation} a POSITIONAL JOIN ${relation} b`;
      return await Table.from(`SELECT ${selected} FROM ${from}`, "the predictions", { notes });
    } finally {
      hold(table);
      await drop(relation);
    }
  }

  /** Writes `model.json` and `weights.safetensors` into `folder`. */
  async save(folder: string | URL): Promise<void> {
    await writeModel(toPath("save", folder), this, this.stateDict());
  }
}

/** The SQL of each column that `predict` adds, from the outputs in `b`. */
function resultsOf(target: Target): Map<string, string> {
  if (!("classes" in target)) return new Map([["prediction", "b.c0"]]);
  const { classes, sqlType } = target;
  const all = `[${classes.map((_, i) => `b.c${i}`)}]`;
  return new Map([
    ["prediction", `(${listOf(classes)})[list_position(${all}, list_max(${all}))]::${sqlType}`],
    ...classes.map((name, i) => [`probability_${name}`, `b.c${i}`] as const),
  ]);
}

/** Opens the folder that `save` or `gradsmith tabular fit` wrote. The model is in evaluation mode. */
export async function loadTabularModel(folder: string | URL): Promise<TabularModel> {
  const path = toPath("loadTabularModel", folder);
  return (await readModel(path, (description) => new TabularModel(description))).eval();
}
