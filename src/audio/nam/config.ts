// Which model a .nam file or a training configuration describes.

import { readJson } from "../../io/json";
import { withSource, type FileOrBytes } from "../../io/source";
import { RATES, type Amp } from "../models/amp";
import { LstmAmp, readLstm } from "../models/lstm";
import { countWaveNetWeights, WaveNet } from "../models/wavenet";
import { Field } from "./fields";
import { readWaveNet } from "./wavenet-config";

const MAX_BYTES = 2 ** 27;

export const architectures = {
  WaveNet: { Model: WaveNet, count: (config: Field) => countWaveNetWeights(readWaveNet(config)) },
  LSTM: { Model: LstmAmp, count: (config: Field) => readLstm(config).weights },
};

export const ARCHITECTURES = Object.keys(architectures) as (keyof typeof architectures)[];

export function readDocument(owner: string, source: FileOrBytes, kind: string): Promise<Field> {
  return withSource(
    owner,
    source,
    async (file) => new Field(file.name, "", await readJson(file, MAX_BYTES, kind)),
  );
}

/** A configuration, as a path or as the object that is in such a file. */
export async function readConfig(owner: string, config: string | URL | object): Promise<Field> {
  const isPath = typeof config === "string" || config instanceof URL;
  return isPath
    ? readDocument(owner, config, "a configuration")
    : new Field(owner, "config", config);
}

/** A file that does not say has the usual rate, as for the format's own player. */
export function readRate(field: Field, fallback: number = RATES.usual): number {
  const rate = field.number(-1);
  if (rate === -1) return fallback;
  if (Number.isInteger(rate) && rate >= RATES.least && rate <= RATES.most) return rate;
  throw field.expected(`a whole number from ${RATES.least} to ${RATES.most}`);
}

/** A new model, from the trainer's `{ net: { name, config } }`, a .nam file, or the `config` alone. */
export function modelOf(document: Field, sampleRate: number): Amp {
  const net = document.get("net").isSet ? document.get("net") : document;
  if (!net.get("config").isSet) {
    const { Model } = architectures[net.get("hidden_size").isSet ? "LSTM" : "WaveNet"];
    return new Model(net, { sampleRate });
  }
  const name = net.get("name", "architecture").choice("architecture", ARCHITECTURES);
  return new architectures[name].Model(net.get("config"), { sampleRate });
}
