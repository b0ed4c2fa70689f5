// loadAmp: a model from a .nam file, or from a checkpoint of the Python trainer or of our own.

import { dirname, join } from "node:path";
import { checkNumber, checkOptions } from "../../../kernels/base/checks";
import { ArgumentError, FileError } from "../../../kernels/base/errors";
import { loadTensors, tensor, type StateDict, type Tensor } from "../../index";
import { messageOf } from "../../io/diagnose";
import { listFolder, toPath } from "../../io/files";
import { RATES, type Amp } from "../models/amp";
import { modelOf, readConfig, readDocument, readRate } from "./config";
import { Field } from "./fields";
import { ampIn } from "./file";

export interface LoadAmpOptions {
  /** For a checkpoint, its configuration. By default `config.json` or `config_model.json` beside it. */
  readonly config?: string | URL | object;
  /** For a container of several models, from 0 for the lightest to 1 (the default) for the fullest. */
  readonly size?: number;
}

const owner = "loadAmp";
const CHECKPOINT = /\.(ckpt|pth?|safetensors)$/i;
export const CONFIG_NAMES = ["config.json", "config_model.json"];

/** Our name for one of the Python trainer's. Ours stay as they are. */
function ourKey(key: string): string {
  return key
    .replace(/(^|\.)_/g, "$1")
    .replace(/^((model|amp|net)\.)+/, "")
    .replace(/^(?!core\.).*/, (name) =>
      name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase()),
    )
    .replace(".1x1.", ".layer1x1.")
    .replace(
      /^head\.layers\.layer_(\d+)\.(\w+)/,
      (_, block: string, part: string) => `head.${2 * Number(block) + Number(part === "conv")}`,
    )
    .replace(".activation.weight", ".activation.primary.weight");
}

async function configBeside(path: string): Promise<string> {
  const names = await listFolder(dirname(path));
  const name = CONFIG_NAMES.find((each) => names.includes(each));
  if (name) return join(dirname(path), name);
  throw new ArgumentError(
    `${path}: a checkpoint needs its configuration. Give the option config (--config).`,
  );
}

async function loadCheckpoint(path: string, config: LoadAmpOptions["config"]): Promise<Amp> {
  const saved = Object.entries(await loadTensors(path));
  const isWhole = saved.some(([key]) => key.startsWith("model."));
  const own = saved.filter(([key]) => !isWhole || key.startsWith("model."));
  const {
    sampleRate,
    hasSampleRate: _,
    ...state
  }: StateDict = Object.fromEntries(own.map(([key, value]) => [ourKey(key), value]));
  const known: Tensor | undefined = state.rate ?? sampleRate;
  const rate = readRate(new Field(path, "its sample rate", known?.item() || RATES.usual));
  const amp = modelOf(await readConfig(owner, config ?? (await configBeside(path))), rate);
  try {
    amp.loadStateDict({ ...state, rate: tensor(rate) });
  } catch (cause) {
    throw new FileError(`${path} does not fit its configuration: ${messageOf(cause)}`, { cause });
  }
  return amp;
}

/** Opens a .nam file, a Lightning `.ckpt`, or a `.safetensors` checkpoint from `trainAmp`. */
export async function loadAmp(path: string | URL, options: LoadAmpOptions = {}): Promise<Amp> {
  const file = toPath(owner, path);
  const { config, size = 1 } = checkOptions(owner, options, ["config", "size"]);
  checkNumber(owner, "size", size, 0, 1);
  if (CHECKPOINT.test(file)) return (await loadCheckpoint(file, config)).eval();
  return ampIn(await readDocument(owner, file, "a .nam model"), size).eval();
}
