// `gradsmith compile`: a model as a native program, a library or C source, with nnc's flags.

import { parse } from "node:path";
import { Command } from "commander";
import { ArgumentError } from "../../kernels/base/errors";
import type { EmitKind } from "../codegen/artifacts";
import { shapeOption } from "./options";
import { quantized, withHlsOptions, withInt8Options, writeHls } from "./quantizing";
import type { HlsFlags, Int8Flags } from "./quantizing";

interface Options extends Int8Flags, HlsFlags {
  readonly emit: EmitKind | "hls";
  readonly output?: string;
  readonly targetTriple?: string;
  readonly shape?: readonly string[];
}

export const compileCommand = new Command("compile")
  .description("compile a model to a native program, a library, C source or an HLS project")
  .argument("<MODEL>", "the model file")
  .option("--emit <KIND>", "exe, obj, lib, shared, header, c or hls", "exe")
  .option(
    "-o, --output <PATH>",
    "the file to write, or the folder for hls; by default, named after MODEL",
  )
  .option("--target-triple <TRIPLE>", "the machine to compile for, such as aarch64-linux-gnu")
  .addOption(shapeOption())
  .action(compile);

withHlsOptions(withInt8Options(compileCommand));

async function compile(path: string, options: Options): Promise<void> {
  const { emit, targetTriple, shape } = options;
  if (emit === "hls") return compileToHls(path, options);
  if (options.precision ?? options.config ?? options.testData)
    throw new ArgumentError("--precision, --config and --test-data are for --emit hls.");
  const { checkArtifactOptions, compileGraph, defaultOutput } =
    await import("../codegen/artifacts");
  const { checkNotSource, checkShapesKnown, openModel, traceModel } = await import("./models");
  checkArtifactOptions("compile", { emit, targetTriple });
  const output = await checkNotSource(options.output ?? defaultOutput(path, emit), path);
  const opened = await openModel(path);
  checkShapesKnown(opened, shape);
  const settings = { ...opened.settings, emit, targetTriple };
  const { files } = await compileGraph(
    traceModel(await quantized(opened, options), shape),
    output,
    settings,
  );
  for (const file of files) console.log(`wrote ${file}`);
}

async function compileToHls(path: string, options: Options): Promise<void> {
  if (options.int8 ?? options.targetTriple)
    throw new ArgumentError("--emit hls takes --precision, and not --int8 or --target-triple.");
  const { checkShapesKnown, openModel, traceModel } = await import("./models");
  const opened = await openModel(path);
  checkShapesKnown(opened, options.shape);
  const folder = options.output ?? `${parse(path).name}_hls`;
  const files = await writeHls(opened, traceModel(opened, options.shape), folder, options);
  for (const file of files) console.log(`wrote ${file}`);
}
