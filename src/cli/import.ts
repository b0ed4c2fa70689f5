// `gradsmith import`: a model as NNL source and weights, with nnc's flags.

import { format, parse } from "node:path";
import { Command } from "commander";
import { shapeOption } from "./options";

interface Options {
  readonly output?: string;
  readonly weightsDir: string;
  readonly shape?: readonly string[];
}

export const importCommand = new Command("import")
  .description("write a model, such as an ONNX file, as NNL source and weights")
  .argument("<MODEL>", "the model file")
  .option("-o, --output <FILE>", "the .nnl file to write; by default, beside MODEL")
  .option("--weights-dir <DIR>", "the folder to write the weights to", "./weights")
  .addOption(shapeOption())
  .action(importModel);

async function importModel(path: string, options: Options): Promise<void> {
  const { checkNotSource, checkShapesKnown, examplesOf, openModel } = await import("./models");
  const { save } = await import("../formats/nnl");
  const { dir, name } = parse(path);
  const output = await checkNotSource(options.output ?? format({ dir, name, ext: ".nnl" }), path);
  const opened = await openModel(path);
  checkShapesKnown(opened, options.shape);
  const inputs = examplesOf(opened, options.shape);
  const { weightsDir: weights } = options;
  await save(opened.model, output, { inputs, name: opened.title || opened.settings.name, weights });
  console.log(`wrote ${output}, with its weights in ${weights}`);
}
