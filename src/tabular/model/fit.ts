// fitTable: from a table to a trained model.

import { badArgument } from "../../../kernels/base/checks";
import { DataLoader, F, fit, manualSeed, optim, ready, tensor, TensorDataset } from "../../index";
import type { History, Tensor } from "../../index";
import { relationOf } from "../tables/arrays";
import { drop } from "../tables/engine";
import { checkTable, hold, originFrom, Table } from "../tables/table";
import { readFeatures, tableFor } from "./columns";
import { encodeRows, momentsOf, type Feature, type Target } from "./features";
import { learnFeatures } from "./inputs";
import { TabularModel } from "./model";
import { architectureFor, checkFitOptions, owner, scheduleFor } from "./options";
import type { FitTableOptions } from "./options";
import { findTarget, observedIn, split, usableRows } from "./target";

export interface TableFit {
  /** As it was after its best epoch, in evaluation mode. */
  readonly model: TabularModel;
  /** What `fit` gave. The loss of a regression is in units of the target's variance. */
  readonly history: History;
  /** How many rows it was trained on. */
  readonly trainingRows: number;
  /** The rows that it was validated on, for `diagnose`. */
  readonly validation: Table;
  /** The rows and columns that were left out, and what was assumed. */
  readonly notes: readonly string[];
}

type Examples = TensorDataset<[Tensor, Tensor]>;

const VALIDATION_BATCH = 2048;
/** Without it, a loss that only creeps towards 0 would never stop training. */
const MIN_IMPROVEMENT = 1e-5;
/** On a few validation rows, a network that has hardly started can be the best by luck. */
const MIN_STEPS = 250;

function examplesOf(
  { features, target }: { features: readonly Feature[]; target: Target },
  columns: readonly Float64Array[],
  observed: Float64Array,
  rows: Int32Array,
): Examples {
  const wanted =
    "classes" in target
      ? tensor(rows.map((row) => observed[row]))
      : tensor(Float32Array.from(rows, (row) => (observed[row] - target.mean) / target.scale));
  const encoded = encodeRows(features, columns, rows);
  return new TensorDataset(encoded, "classes" in target ? wanted : wanted.unsqueeze(1));
}

async function rowsOfTable(table: Table, rows: Int32Array): Promise<Table> {
  const marks = new Float64Array(table.rowCount);
  for (const row of rows) marks[row] = 1;
  const relation = await relationOf(marks, 1);
  try {
    const query = `SELECT a.* FROM ${table.relation} a POSITIONAL JOIN ${relation} b WHERE b.c0 = 1`;
    return await Table.from(query, table.source, originFrom([table]));
  } finally {
    hold(table);
    await drop(relation);
  }
}

/** Apart from training, so that the raw columns are freed before it starts. */
async function prepare(
  table: Table,
  name: string,
  options: FitTableOptions,
  notes: string[],
): Promise<{ model: TabularModel; validation: Table; examples: [Examples, Examples] }> {
  const { validation = 0.15 } = options;
  const [column] = table.find([name]);
  const found = await findTarget(table, column, options, notes);
  const observed = await observedIn(table, found);
  const share = validation instanceof Table ? 0 : validation;
  const [rows, held] = split(usableRows(observed, found, notes), observed, found, share);
  const { mean, scale } = momentsOf(observed, rows);
  const target = "classes" in found ? found : { ...found, mean, scale };
  const { features, columns } = await learnFeatures(table, column, rows, options, notes);
  const architecture = architectureFor(options, rows.length);
  const model = new TabularModel({ features, target, architecture });
  const training = examplesOf(model, columns, observed, rows);
  if (!(validation instanceof Table)) {
    const examples = examplesOf(model, columns, observed, held);
    return { model, validation: await rowsOfTable(table, held), examples: [training, examples] };
  }
  const other = await tableFor(owner, validation, features);
  const [theirs, wanted] = [
    await readFeatures(other, features, notes),
    await observedIn(other, target),
  ];
  const examples = examplesOf(model, theirs, wanted, usableRows(wanted, target, notes));
  return { model, validation, examples: [training, examples] };
}

function train(
  model: TabularModel,
  [training, validation]: [Examples, Examples],
  options: FitTableOptions,
): Promise<History> {
  const { epochs, patience, batchSize, lr, weightDecay } = scheduleFor(options, training.length);
  const { finalLr, callbacks, progress, signal } = options;
  const optimizer = new optim.AdamW(model.parameters(), { lr, weightDecay });
  const { LambdaLR, ReduceLROnPlateau } = optim.lrScheduler;
  const scheduler =
    finalLr === undefined
      ? new ReduceLROnPlateau(optimizer, { factor: 0.5, patience: Math.floor(patience / 4) })
      : new LambdaLR(
          optimizer,
          (epoch) => 1 + (finalLr / lr - 1) * Math.min(epoch / (epochs - 1 || 1), 1),
        );
  const batches = new DataLoader(training, { batchSize, shuffle: true });
  const minEpochs = Math.ceil(
    Math.min(MIN_STEPS / Math.ceil(training.length / batchSize), epochs / 2),
  );
  const loss = "classes" in model.target ? F.crossEntropy : F.mseLoss;
  return fit(model.network, batches, (output, wanted) => loss(output, wanted), optimizer, {
    ...{ epochs, scheduler, callbacks, progress, signal },
    ...(validation.length > 0 && {
      validation: new DataLoader(validation, { batchSize: VALIDATION_BATCH }),
      earlyStopping: { patience, minDelta: MIN_IMPROVEMENT, minEpochs },
    }),
  });
}

/**
 * Trains a network to predict the column `target` from the others. The encoding of the inputs is
 * learned from the training rows alone, and is part of the model.
 */
export async function fitTable(
  table: Table,
  target: string,
  options: FitTableOptions = {},
): Promise<TableFit> {
  checkTable(owner, table);
  if (typeof target !== "string") throw badArgument(owner, "the name of the target", target);
  checkFitOptions(options);
  await ready();
  if (options.seed !== undefined) manualSeed(options.seed);
  const notes = [...table.notes];
  const { model, validation, examples } = await prepare(table, target, options, notes);
  if (options.progress !== false) for (const note of notes) console.error(`note: ${note}`);
  const history = await train(model, examples, options);
  return { model: model.eval(), history, trainingRows: examples[0].length, validation, notes };
}
