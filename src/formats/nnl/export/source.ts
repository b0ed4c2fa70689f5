// Writes a network as source text. A name from a model gets into it only as a plain identifier.

import { isDeepStrictEqual } from "node:util";
import { formatShape } from "../../../../kernels/base/shape";
import { VERSION } from "../checks";
import type { Field } from "../checks/fields";
import { layerTypes, rulesOf } from "../checks/layer-types";
import type { Literal } from "../syntax/tree";
import type { Layer } from "./network";

const MAX_NAME_LENGTH = 48;

const keywords = ["version", "model", "config", "layer", "connections", "true", "false"];
const reserved = new Set([...keywords, ...Object.keys(layerTypes)]);

/** The names of devices, which Windows lets no file start with. */
const DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)$/i;

/** `text` as a name that NNL, C and file systems take. `noun` goes before one that they would not. */
export function toIdentifier(text: string, noun: string): string {
  const words =
    text
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .match(/[A-Za-z0-9]+/g) ?? [];
  const name = words.join("_").slice(-MAX_NAME_LENGTH).replace(/^_/, "");
  if (/^[A-Za-z]/.test(name) && !reserved.has(name) && !DEVICE.test(name)) return name;
  return name && name !== noun ? `${noun}_${name}` : `${noun}_1`;
}

/** A name for each layer, after its module. They differ in more than case, as files must. */
export function nameLayers(layers: readonly Layer[]): Map<Layer, string> {
  const weighty = layers.filter(({ type }) => type === "Dense" || type.startsWith("Conv"));
  const owners = new Map([...layers, ...weighty].map((layer) => [layer.origin, layer]));
  const counts = new Map<string, number>();
  const take = (base: string, isNumbered: boolean): string => {
    const key = base.toLowerCase();
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    return count === 1 && !isNumbered ? base : take(`${base}_${count}`, false);
  };
  const nameOf = (layer: Layer): string => {
    const noun = layer.type.toLowerCase().replace(/\dd$/, "");
    const { origin = "" } = layer;
    if (!/[A-Za-z0-9]/.test(origin)) return take(noun, true);
    const isPlain = owners.get(origin) === layer || /^\W*\d/.test(origin);
    return take(toIdentifier(isPlain ? origin : `${origin} ${noun}`, noun), false);
  };
  return new Map(layers.map((layer) => [layer, nameOf(layer)]));
}

/** The fewest digits that give the same float32, without the exponent that nnc cannot read. */
function formatNumber(value: number): string {
  if (Number.isSafeInteger(value)) return String(value);
  let digits = 1;
  while (Math.fround(Number(value.toPrecision(digits))) !== Math.fround(value)) digits++;
  return value.toLocaleString("en-US", {
    useGrouping: false,
    maximumSignificantDigits: digits + 1,
  });
}

function formatValue(value: Literal): string {
  if (typeof value === "number") return formatNumber(value);
  return typeof value === "object" ? formatShape(value) : `"${value}"`;
}

/** The parameters that differ from their defaults. */
function formatSettings({ type, settings }: Layer): string {
  const given = settings as Readonly<Record<string, Literal | null | undefined>>;
  const fields = Object.entries(rulesOf(type).fields as Record<string, Field<unknown>>);
  const parts = fields.flatMap(([key, { fallback }]) => {
    const value = given[key] ?? fallback?.value;
    const kernel = given.kernel as readonly number[];
    const isUsualStride = key === "stride" && type.includes("Pool") && value === kernel[0];
    if (isDeepStrictEqual(value, fallback?.value) || isUsualStride) return [];
    const isSquare = key === "kernel" && kernel.every((taps) => taps === kernel[0]);
    return `${key}: ${formatValue(isSquare ? kernel[0] : (value as Literal))}`;
  });
  return parts.join(", ");
}

export interface Heading {
  readonly name: string;
  readonly comments: readonly string[];
  readonly config: Readonly<Record<string, Literal>>;
}

/** `names` has the layers in the order in which they run. */
export function formatSource(heading: Heading, names: ReadonlyMap<Layer, string>): string {
  const layers = [...names.keys()];
  const width = [...names.values()].reduce((widest, name) => Math.max(widest, name.length), 0);
  const declarations = Array.from(names, ([layer, name]) => {
    const shape = layer.type === "Input" ? "" : ` // ${formatShape(layer.shape)}`;
    return `layer ${name.padEnd(width)} = ${layer.type}(${formatSettings(layer)});${shape}`;
  });
  const connections = layers.slice(1).map((layer) => {
    const from = layer.inputs.map((input) => names.get(input)).join(", ");
    return `${layer.inputs.length > 1 ? `[${from}]` : from} -> ${names.get(layer)};`;
  });
  const block = (title: string, lines: readonly string[]): string[] => [
    `${title} {`,
    ...lines.map((line) => line && `    ${line}`),
    "}",
  ];
  const config = Object.entries(heading.config).map(([key, v]) => `${key}: ${formatValue(v)};`);
  const isChain = layers.every(({ inputs }) => inputs.length < 2);
  const wiring = isChain ? [] : ["", ...block("connections", connections)];
  const body = [...block("config", config), "", ...declarations, ...wiring];
  const comments = heading.comments.map((comment) => `// ${comment}`);
  return [`version ${VERSION};`, "", ...comments, ...block(`model ${heading.name}`, body), ""].join(
    "\n",
  );
}
