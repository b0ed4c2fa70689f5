// Reading and writing .nam files.

import { badArgument, isPlainObject } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { cat, tensor } from "../../index";
import { toPath, writeAtomically } from "../../io/files";
import { Amp } from "../models/amp";
import { architectures, ARCHITECTURES, readRate } from "./config";
import type { Field } from "./fields";
import { measureLoudness } from "./loudness";

const VERSION = "0.7.0";
const READABLE = /^0\.[5-7]\.\d+$/;

/** The player refuses a file in which one of these is no number. */
const LEVELS = ["loudness", "input_level_dbu", "output_level_dbu"];

/** The loudness that a model was loaded with, and the parameters that it holds for. */
const loaded = new WeakMap<Amp, { loudness: unknown; values: Float32Array }>();

const valuesOf = (amp: Amp): Float32Array =>
  cat(amp.parameters().map((each) => each.detach().flatten())).data() as Float32Array;

/** The first model of a container that is for more than `size`, or else its last. */
function choose(container: Field, size: number): Field {
  const models = container.get("config").get("submodels").list();
  const chosen = models.find((each) => size < each.get("max_value").number());
  return (chosen ?? models[models.length - 1]).get("model");
}

export function ampIn(file: Field, size: number, outerRate?: number): Amp {
  const name = file
    .get("architecture")
    .choice("architecture", [...ARCHITECTURES, "SlimmableContainer" as const]);
  const version = file.get("version");
  if (typeof version.value !== "string" || !READABLE.test(version.value))
    throw version.expected("from 0.5.0 to 0.7");
  const sampleRate = readRate(file.get("sample_rate"), outerRate);
  const metadata = file.get("metadata").value;
  let amp: Amp;
  if (name === "SlimmableContainer") amp = ampIn(choose(file, size), size, sampleRate);
  else {
    const [{ Model, count }, config, weights] = [
      architectures[name],
      file.get("config"),
      file.get("weights"),
    ];
    if (!Array.isArray(weights.value) || weights.value.length !== count(config))
      throw weights.expected(`the ${count(config)} numbers that its config calls for`);
    const values = Float32Array.from(weights.list(), (each) => each.number());
    let at = 0;
    amp = new Model(config, { sampleRate });
    amp.loadWeights((shape) =>
      tensor(values.slice(at, (at += shape.reduce((a, b) => a * b, 1))), { shape }),
    );
  }
  if (isPlainObject(metadata)) amp.metadata = { ...metadata, ...amp.metadata };
  loaded.set(amp, { loudness: amp.metadata.loudness, values: valuesOf(amp) });
  return amp;
}

export function checkAmp(owner: string, amp: unknown): Amp {
  if (amp instanceof Amp) return amp;
  throw badArgument(owner, "an amp model", amp);
}

export function checkPlayable(owner: string, amp: Amp, trained = false): void {
  const feature = amp.unplayable?.(trained);
  if (feature) throw new ArgumentError(`${owner}: a .nam file cannot hold ${feature}.`);
}

/** The metadata to save. A loudness that it has is kept, unless the model has changed since it was loaded. */
function metadataOf(amp: Amp): object {
  const { metadata } = amp;
  for (const key of LEVELS) {
    if (typeof (metadata[key] ?? 0) === "number") continue;
    throw badArgument("saveNam", `metadata.${key} to be a number`, metadata[key]);
  }
  const { loudness, gain: _, ...rest } = metadata;
  const before = loaded.get(amp);
  const isStale =
    before?.loudness === loudness && valuesOf(amp).some((value, i) => value !== before?.values[i]);
  return Number.isFinite(loudness) && !isStale ? metadata : { ...rest, ...measureLoudness(amp) };
}

export function encodeNam(amp: Amp): Uint8Array[] {
  const { architecture, sampleRate } = amp;
  checkPlayable("saveNam", amp);
  const { config, weights: exact } = amp.toNam();
  // Nine digits hold any float32.
  const weights = Array.from(exact.data() as Float32Array, (each) => Number(each.toPrecision(9)));
  if (!valuesOf(amp).every(Number.isFinite) || !weights.every(Number.isFinite))
    throw new ArgumentError("saveNam expects finite weights, got a NaN or an infinity.");
  const saved = {
    version: VERSION,
    metadata: metadataOf(amp),
    architecture,
    config,
    weights,
    sample_rate: sampleRate,
  };
  return [new TextEncoder().encode(JSON.stringify(saved))];
}

/**
 * Writes `amp` as a .nam file of version 0.7.0, with the loudness by which players even out their
 * models. What NeuralAmpModelerCore cannot play as we do is refused.
 */
export async function saveNam(amp: Amp, path: string | URL): Promise<void> {
  await writeAtomically(toPath("saveNam", path), encodeNam(checkAmp("saveNam", amp)));
}
