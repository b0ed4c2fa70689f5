// `gradsmith export`: a model as an ONNX file.

import { Command } from "commander";
import { shapeOption } from "./options";
import { quantized, withInt8Options, type Int8Flags } from "./quantizing";

interface Options extends Int8Flags {
  readonly output: string;
  readonly shape?: readonly string[];
  readonly opset?: number;
  readonly dynamicBatch: boolean;
}

export const exportCommand = new Command("export")
  .description("write a model as an ONNX file")
  .argument("<MODEL>", "the model file")
  .requiredOption("-o, --output <FILE>", "the .onnx file to write")
  .addOption(shapeOption())
  .option("--opset <VERSION>", "the version of the operators, from 13 to 25", Number)
  .option("--no-dynamic-batch", "fix the batch size")
  .action(exportModel);

withInt8Options(exportCommand);

async function exportModel(
  path: string,
  { output, shape, opset, dynamicBatch, ...int8 }: Options,
): Promise<void> {
  const { examplesOf, openModel } = await import("./models");
  const { save } = await import("../formats/onnx/export");
  const opened = await quantized(await openModel(path), int8);
  const [inputNames, outputNames] = [opened.inputs, opened.outputs].map((side) =>
    side.map(({ name }) => name),
  );
  const inputs = (shape ?? !opened.knowsInputs) ? examplesOf(opened, shape) : undefined;
  try {
    await save(opened.model, output, {
      inputs,
      inputNames,
      outputNames,
      opset,
      ...(!dynamicBatch && { dynamicBatch }),
    });
  } catch (error) {
    if (error instanceof Error)
      error.message = error.message.replace("dynamicBatch: false", "--no-dynamic-batch");
    throw error;
  }
  console.log(`wrote ${output}`);
}
