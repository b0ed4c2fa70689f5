// `gradsmith run`: a model's outputs for the arrays in files.

import { Command } from "commander";
import { formatSpec } from "../../kernels/base/shape";
import { repeatable } from "./options";

interface Options {
  readonly input?: readonly string[];
  readonly output?: readonly string[];
}

export const runCommand = new Command("run")
  .description("run a model on arrays in .npy or .npz files")
  .argument("<MODEL>", "the model file")
  .addOption(repeatable("-i, --input <[NAME=]FILE>", "a .npy for each input, or a .npz for all"))
  .addOption(repeatable("-o, --output <[NAME=]FILE>", "a .npy for each output, or a .npz for all"))
  .action(run);

async function run(path: string, { input = [], output = [] }: Options): Promise<void> {
  const { openModel, runModel } = await import("./models");
  const { readInputs, writeOutputs } = await import("./arrays");
  const opened = await openModel(path);
  const results = runModel(opened, await readInputs(input, opened.inputs));
  const files = await writeOutputs(output, results);
  for (const [name, tensor] of results) {
    if (output.length === 0) console.log(`${name}: ${formatSpec(tensor)}\n${tensor.toString()}`);
    else if (files.has(name)) console.log(`${name}: ${formatSpec(tensor)} -> ${files.get(name)}`);
  }
}
