// The precision and the hardware settings of a model, of a kind of layer, and of one layer.

import {
  badArgument,
  checkChoice,
  checkFlags,
  checkInteger,
  checkNumber,
  checkOptions,
  isPlainObject,
} from "../../../autograd";
import { settingsFor } from "./names";
import { parsePrecision, type Precision } from "./precision";

const ROLES = ["weight", "bias", "result"] as const;

// prettier-ignore
export const KINDS = [
  "input", "dense", "conv", "batchNorm", "pool", "activation", "softmax", "recurrent", "embedding",
  "expression", "custom",
] as const;

export type Kind = (typeof KINDS)[number];

export interface LayerConfig {
  /** For the weights, the bias and the result, or for some of them. Default `"fixed<16,6>"`. */
  readonly precision?: string | { readonly [Role in (typeof ROLES)[number]]?: string };
  /** How many products each multiplier does in turn. Default 1. */
  readonly reuseFactor?: number;
  /** `"latency"`, the default, has the weights in logic. `"resource"` has them in memory. */
  readonly strategy?: "latency" | "resource";
  /** Stores only the weights that are not 0. By default, if those are at most half. */
  readonly sparse?: boolean;
  /** The most entries in the table of a function. Default 1024. */
  readonly tableSize?: number;
}

export interface FixedConfig extends LayerConfig {
  readonly types?: { readonly [Name in Kind]?: LayerConfig };
  /** By the name of a module or a node, or `"input"`. */
  readonly layers?: Readonly<Record<string, LayerConfig>>;
}

export type Settings = Required<Omit<LayerConfig, "precision" | "sparse">> &
  Pick<LayerConfig, "sparse"> &
  Readonly<Record<(typeof ROLES)[number], Precision>>;

const KEYS = ["precision", "reuseFactor", "strategy", "sparse", "tableSize"] as const;

function read(owner: string, config: LayerConfig): Partial<Settings> {
  const { precision = {}, ...rest } = checkOptions(owner, config, KEYS);
  checkInteger(owner, "reuseFactor", rest.reuseFactor ?? 1, 1);
  checkChoice(owner, "strategy", rest.strategy ?? "latency", ["latency", "resource"]);
  checkNumber(
    owner,
    "tableSize",
    checkInteger(owner, "tableSize", rest.tableSize ?? 2),
    2,
    2 ** 16,
  );
  checkFlags(owner, rest, "sparse");
  const texts = isPlainObject(precision)
    ? Object.entries(checkOptions(owner, precision, ROLES))
    : ROLES.map((role) => [role, precision]);
  const entries = [
    ...Object.entries(rest),
    ...texts.map(([role, text]) => [role, text === undefined ? text : parsePrecision(owner, text)]),
  ];
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export type SettingsOf = (kind: Kind, names: readonly string[]) => Settings;

/** Checks all of `config`, and gives the settings for a step of some kind that stands for some nodes. */
export function readConfig(owner: string, config: FixedConfig): SettingsOf {
  const {
    types = {},
    layers = {},
    ...common
  } = checkOptions(owner, config, [...KEYS, "types", "layers"]);
  if (!isPlainObject(layers)) throw badArgument(owner, "layers to be an object", layers);
  const each = (what: string, all: object): Record<string, Partial<Settings>> =>
    Object.fromEntries(
      Object.entries(all).map(([name, one]) => [
        name,
        read(`${owner}, for the ${what} "${name}",`, one),
      ]),
    );
  const defaults = read(owner, {
    precision: "fixed<16,6>",
    reuseFactor: 1,
    strategy: "latency",
    tableSize: 1024,
  });
  const [model, byKind, byName] = [
    read(owner, common),
    each("type", checkOptions(`${owner}'s types`, types, KINDS)),
    each("layer", layers),
  ];
  return (kind, names) =>
    Object.assign({}, defaults, model, byKind[kind], ...settingsFor(byName, names));
}
