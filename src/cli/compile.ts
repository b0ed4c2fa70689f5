// `gradsmith compile`: a model as a native program, a library or C source, with nnc's flags.

import { Command } from "commander";
import { ArgumentError } from "../../kernels/errors";
import type { EmitKind } from "../codegen/artifacts";
import { shapeOption } from "./options";

interface Options {
  readonly emit: EmitKind | "hls";
  readonly output?: string;
  readonly targetTriple?: string;
  readonly shape?: readonly string[];
}

export const compileCommand = new Command("compile")
  .description("compile a model to a native program, a library or C source")
  .argument("<MODEL>", "the model file")
  .option("--emit <KIND>", "exe, obj, lib, shared, header or c", "exe")
  .option("-o, --output <PATH>", "the file to write; by default, named after MODEL")
  .option("--target-triple <TRIPLE>", "the machine to compile for, such as aarch64-linux-gnu")
  .addOption(shapeOption())
  .action(compile);

async function compile(path: string, options: Options): Promise<void> {
  const { emit, targetTriple, shape } = options;
  if (emit === "hls") {
    throw new ArgumentError("--emit hls is not supported. Use exe, obj, lib, shared, header or c.");
  }
  const { checkArtifactOptions, compileGraph, defaultOutput } =
    await import("../codegen/artifacts");
  const { checkNotSource, checkShapesKnown, openModel, traceModel } = await import("./models");
  checkArtifactOptions("compile", { emit, targetTriple });
  const output = await checkNotSource(options.output ?? defaultOutput(path, emit), path);
  const opened = await openModel(path);
  checkShapesKnown(opened, shape);
  const settings = { ...opened.settings, emit, targetTriple };
  const { files } = await compileGraph(traceModel(opened, shape), output, settings);
  for (const file of files) console.log(`wrote ${file}`);
}
