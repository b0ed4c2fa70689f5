// The options for int8 and for HLS that `compile` and `export` take.

import { Option, type Command } from "commander";
import type { Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { Graph } from "../../passes/graph/graph";
import type { FixedConfig } from "../quantize";
import type { OpenedModel } from "./opened";
import { repeatable } from "./options";

export interface Int8Flags {
  readonly int8?: boolean;
  readonly calibration?: readonly string[];
}

export interface HlsFlags {
  readonly precision?: string;
  readonly config?: string;
  readonly testData?: readonly string[];
}

const MAX_CONFIG_BYTES = 2 ** 24;

export function withInt8Options(command: Command): Command {
  return command
    .option("--int8", "quantize the linear layers and convolutions")
    .addOption(
      repeatable(
        "--calibration <[NAME=]FILE>",
        "typical inputs for int8, as .npy; repeatable",
      ).implies({ int8: true }),
    );
}

export function withHlsOptions(command: Command): Command {
  return command
    .addOption(
      new Option("--precision <TYPE>", 'for hls (default: "fixed<16,6>")').conflicts("int8"),
    )
    .addOption(
      new Option(
        "--config <FILE>",
        "for hls: precision, reuse and strategy by layer, as JSON",
      ).conflicts("int8"),
    )
    .addOption(
      repeatable("--test-data <[NAME=]FILE>", "for hls: inputs for the test bench, as .npy"),
    );
}

/** The arrays in `files` as the inputs of the model, each with any number of samples. */
async function samplesIn(
  files: readonly string[] | undefined,
  { inputs }: OpenedModel,
): Promise<Tensor[] | undefined> {
  const { readInputs } = await import("./arrays");
  return files && readInputs(files, inputs);
}

/** `opened`, with its model in int8 if the flags ask for that. */
export async function quantized(
  opened: OpenedModel,
  { int8, calibration }: Int8Flags,
): Promise<OpenedModel> {
  if (!int8) return opened;
  if (opened.problem) throw opened.problem;
  const { quantize } = await import("../quantize");
  const samples = await samplesIn(calibration, opened);
  const columns = samples?.map((x, i) => x.split(Number(opened.inputs[i].shape?.[0]) || 32));
  const batches = columns?.[0].map((_, i) => columns.map((column) => column[i]));
  return { ...opened, model: quantize(opened.model, { calibration: batches }), knowsInputs: false };
}

export async function writeHls(
  opened: OpenedModel,
  graph: Graph,
  folder: string,
  flags: HlsFlags,
): Promise<string[]> {
  const { isPlainObject } = await import("../../autograd");
  const { withFile } = await import("../io/files");
  const { readJson } = await import("../io/json");
  const { FixedModel } = await import("../codegen/hls/model");
  const { config: path, precision } = flags;
  const given = path
    ? await withFile(path, (file) => readJson(file, MAX_CONFIG_BYTES, "a configuration"))
    : {};
  if (!isPlainObject(given)) throw new ArgumentError(`${path}: expected an object of settings.`);
  const { part, clockPeriod, ...config } = given as FixedConfig & {
    part?: string;
    clockPeriod?: number;
  };
  const fixed = new FixedModel(
    graph,
    { ...config, ...(precision !== undefined && { precision }) },
    path ?? "--emit hls",
  );
  return fixed.saveHls(folder, {
    name: opened.settings.name,
    part,
    clockPeriod,
    testData: await samplesIn(flags.testData, opened),
  });
}
