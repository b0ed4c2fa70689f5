// diagnose: gathers the observed and the fitted values of a table.

import { badArgument, checkOptions, isPlainObject } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { finiteNumbers, readFeatures, tableFor } from "../model/columns";
import { rowsFrom } from "../model/features";
import { TabularModel } from "../model/model";
import { observedIn, usableRows } from "../model/target";
import { counted } from "../tables/names";
import { checkTable, type Table } from "../tables/table";
import { Diagnosis, type Subject } from "./diagnosis";

async function ofModel(
  raw: Table,
  model: TabularModel,
  notes: string[],
): Promise<[Subject, Int32Array]> {
  const { features, target } = model;
  const table = await tableFor("diagnose", raw, features);
  const [observed, columns] = [
    await observedIn(table, target),
    await readFeatures(table, features, notes),
  ];
  const outputs = model.outputsFor(columns, rowsFrom(0, table.rowCount));
  const classes = "classes" in target ? target.classes : undefined;
  return [
    { table, observed, outputs, classes, model, columns },
    usableRows(observed, target, notes),
  ];
}

async function ofColumns(
  table: Table,
  names: string[],
  notes: string[],
): Promise<[Subject, Int32Array]> {
  const columns = table.find(names);
  const text = columns.find(({ type }) => type !== "number" && type !== "boolean");
  if (text)
    throw new ArgumentError(`diagnose expects numbers in ${quote(text.name)}, got ${text.type}.`);
  const [observed, outputs] = await finiteNumbers(table, columns);
  const rows = rowsFrom(0, table.rowCount).filter(
    (row) => !Number.isNaN(observed[row] + outputs[row]),
  );
  const left = table.rowCount - rows.length;
  if (left > 0)
    notes.push(`Left out ${counted(left, "row")} without ${names.map(quote).join(" or ")}.`);
  const isBinary = rows.every((row) => observed[row] === 0 || observed[row] === 1);
  return [{ table, observed, outputs, isBinary }, rows];
}

/** Compares a model's predictions for `table` with its target there, or two of its columns. */
export async function diagnose(
  table: Table,
  what: TabularModel | { readonly observed: string; readonly fitted: string },
): Promise<Diagnosis> {
  checkTable("diagnose", table);
  const notes: string[] = [];
  if (!(what instanceof TabularModel) && !isPlainObject(what))
    throw badArgument("diagnose", "a tabular model or { observed, fitted }", what);
  const [subject, rows] = await (what instanceof TabularModel
    ? ofModel(table, what, notes)
    : ofColumns(
        table,
        [checkOptions("diagnose", what, ["observed", "fitted"]).observed, what.fitted],
        notes,
      ));
  if (rows.length === 0) throw new ArgumentError("diagnose expects rows with a target, got none.");
  return new Diagnosis(subject, rows, notes);
}
