// `gradsmith tabular`: fitting a model to a table, and predicting with it.

import { join } from "node:path";
import { Command, Option } from "commander";
import type { FitTableOptions } from "../tabular/model/options";
import type { ReadOptions } from "../tabular/sources/options";
import { numberOption, repeatable } from "./options";
import { printNotes, writeOut } from "./output";

type Reading = Omit<ReadOptions, "types">;

interface FitFlags extends Reading, Omit<FitTableOptions, "inputs" | "hidden"> {
  readonly target: string;
  readonly output: string;
  readonly input?: readonly string[];
  readonly category?: readonly string[];
  readonly by?: readonly string[];
  readonly hidden?: string;
}

const TABLE = "a CSV, TSV, JSON, Parquet or .xlsx file";

function withReading(command: Command): Command {
  return command
    .optionsGroup("Reading the table:")
    .option("--encoding <NAME>", "such as shift_jis (default: UTF-8, UTF-16 or Windows-1252)")
    .option("--delimiter <TEXT>", "between fields (default: found from the file)")
    .addOption(numberOption("--skip <LINES>", "lines above the header (default: any title)"))
    .option("--header", "the first row names the columns (default: unless it is like the others)")
    .option("--no-header", "it does not: they are column1, column2 and so on")
    .option("--sheet <NAME>", "of a workbook (default: the first)")
    .addOption(new Option("--decimal <MARK>", "for numbers such as 1,234").choices([".", ","]))
    .addOption(
      new Option("--date-order <ORDER>", "for dates such as 01/02/2024").choices(["dmy", "mdy"]),
    )
    .addOption(
      repeatable("--missing <TEXT>", "a missing value, in place of NA and the like; repeatable"),
    );
}

const fitCommand = new Command("fit")
  .description("train a model, and write it with its ONNX file and a report")
  .argument("<TABLE>", TABLE)
  .requiredOption("--target <COLUMN>", "the column to predict")
  .requiredOption("-o, --output <DIR>", "the folder to write")
  .addOption(numberOption("--seed <N>", "decides the split and the training").default(0))
  .addOption(repeatable("--input <COLUMN>", "an input (default: all others); repeatable"))
  .addOption(repeatable("--ignore <COLUMN>", "a column that is no input; repeatable"))
  .addOption(repeatable("--category <COLUMN>", "an input whose numbers are codes; repeatable"))
  .addOption(repeatable("--by <COLUMN>", "also report the scores by this column; repeatable"))
  .addOption(
    new Option("--task <TASK>", "(default: by the target)").choices([
      "regression",
      "classification",
    ]),
  )
  .option("--hidden <SIZES>", "the hidden layers (default: 128,64)")
  .addOption(numberOption("--dropout <RATE>", "after each of them (default: 0.1)"))
  .addOption(numberOption("--validation <SHARE>", "of the rows to hold out (default: 0.15)"))
  .addOption(numberOption("--epochs <N>", "the most to run (default: by the number of rows)"))
  .addOption(numberOption("--batch-size <N>", "(default: by the number of rows)"))
  .addOption(numberOption("--lr <RATE>", "the learning rate to start with (default: 0.003)"))
  .action(fit);

const predictCommand = new Command("predict")
  .description("print a CSV row of predictions for each row of a table")
  .argument("<DIR>", "the folder that fit wrote")
  .argument("<TABLE>", TABLE)
  .addOption(repeatable("--keep <COLUMN>", "a column to print before the predictions; repeatable"))
  .action(predict);

export const tabularCommand = new Command("tabular")
  .description("fit a model to a table, or predict with one")
  .addCommand(withReading(fitCommand))
  .addCommand(withReading(predictCommand));

async function fit(path: string, flags: FitFlags): Promise<void> {
  const { diagnose, fitTable, readTable, writeReport } = await import("../tabular");
  const { brief } = await import("../tabular/diagnostics/groups");
  const { claimFile } = await import("../io/files");
  const { save } = await import("../formats/onnx/export");
  const { line } = await import("../plot");
  const { zeros } = await import("../../autograd");
  const { layoutOf } = await import("../tabular/model/features");
  const { encoding, delimiter, skip, header, sheet, decimal, dateOrder, missing, ...rest } = flags;
  const { target, output, input, category = [], by = [], hidden, ...training } = rest;
  const all = <Value>(names: readonly string[], value: Value): Record<string, Value> =>
    Object.fromEntries(names.map((name) => [name, value]));

  const types = all([...category, ...(flags.ignore ?? [])], "text" as const);
  const reading = { encoding, delimiter, skip, header, sheet, decimal, dateOrder, missing };
  const table = await readTable(path, { types, ...reading });
  // Whatever would fail after the training fails before it.
  table.find([target, ...by]);
  await line([]).toSVG();
  const report = join(output, "report.html");
  await claimFile(report);

  const fitted = await fitTable(table, target, {
    ...training,
    inputs: input,
    roles: all(category, "category" as const),
    hidden: hidden?.split(",").filter(Boolean).map(Number),
  });
  const { model, validation } = fitted;
  await model.save(output);
  const inputs = [zeros([1, layoutOf(model.features).width])];
  await save(model, join(output, "model.onnx"), { inputs });
  await writeReport(fitted, report, { by });
  const scores = validation.rowCount > 0 ? (await diagnose(validation, model)).scores() : {};
  for (const [name, score] of Object.entries(scores))
    console.log(`validation ${name}: ${brief(score)}`);
  console.log(`wrote the model to ${output}, and ${report}`);
}

async function predict(
  folder: string,
  path: string,
  flags: Reading & { keep?: string[] },
): Promise<void> {
  const { ready } = await import("../../kernels/registry");
  const { loadTabularModel } = await import("../tabular");
  const { csvOf } = await import("../tabular/sources/write-csv");
  await ready();
  const predictions = await (await loadTabularModel(folder)).predict(path, flags);
  printNotes(predictions.notes);
  await writeOut(csvOf(predictions));
}
