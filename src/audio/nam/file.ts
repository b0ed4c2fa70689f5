// Reading and writing .nam files.

import { tensor } from "../../index";
import { ArgumentError, badArgument, isPlainObject, toPath, writeAtomically } from "../../pack";
import { Amp } from "../models/amp";
import { architectures, ARCHITECTURES, readRate } from "./config";
import type { Field } from "./fields";

const VERSION = "0.7.0";
const READABLE = /^0\.[5-7]\.\d+$/;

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
  if (!READABLE.test(String(version.value))) throw version.expected("from 0.5.0 to 0.7");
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
  return amp;
}

export function checkAmp(owner: string, amp: unknown): Amp {
  if (amp instanceof Amp) return amp;
  throw badArgument(owner, "an amp model", amp);
}

/** Writes `amp` as a .nam file of version 0.7.0, which Neural Amp Modeler's players load. */
export async function saveNam(amp: Amp, path: string | URL): Promise<void> {
  const { architecture, metadata, sampleRate } = checkAmp("saveNam", amp);
  const file = toPath("saveNam", path);
  // Nine digits hold any float32.
  const weights = Array.from(amp.toWeights().data() as Float32Array, (each) =>
    Number(each.toPrecision(9)),
  );
  if (!weights.every(Number.isFinite))
    throw new ArgumentError("saveNam expects finite weights, got a NaN or an infinity.");
  const saved = {
    version: VERSION,
    metadata,
    architecture,
    config: amp.toConfig(),
    weights,
    sample_rate: sampleRate,
  };
  await writeAtomically(file, [new TextEncoder().encode(JSON.stringify(saved))]);
}
