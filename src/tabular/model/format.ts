// A saved model: model.json, which describes the encoding and the layers, and the weights beside it.

import { join } from "node:path";
import { describe, isPlainObject } from "../../../kernels/base/checks";
import { FileError } from "../../../kernels/base/errors";
import { loadTensors, saveTensors, type nn, type StateDict } from "../../index";
import { messageOf, mismatch } from "../../io/diagnose";
import { besideFile, writeTogether } from "../../io/files";
import { readJson } from "../../io/json";
import { withSource } from "../../io/source";
import { DATE_ORDERS, DECIMALS } from "../sources/spellings";
import type { Feature, Target } from "./features";
import { activations, inputSizeOf, type Architecture } from "./network";

export interface Description {
  readonly features: readonly Feature[];
  readonly target: Target;
  readonly architecture: Architecture;
}

const FORMAT = "gradsmith-tabular";
/** Version 1 is the same, but its features have no `convention`. */
const VERSION = 2;
const [DESCRIPTION, WEIGHTS] = ["model.json", "weights.safetensors"];
const MAX_BYTES = 2 ** 28;

const CLASS_TYPES = ["VARCHAR", "BIGINT", "DOUBLE", "BOOLEAN"];

export const outputsOf = (target: Target): number =>
  "classes" in target ? target.classes.length : 1;

export async function writeModel(
  folder: string,
  model: Description,
  state: StateDict,
): Promise<void> {
  const { features, target, architecture } = model;
  const saved = { format: FORMAT, version: VERSION, target, architecture, features };
  const json = new TextEncoder().encode(`${JSON.stringify(saved, null, 2)}\n`);
  // The weights are copied now, because training may go on while the files are written.
  const copies = Object.entries(state).map(([key, value]) => [key, value.detach().clone()]);
  await writeTogether(new Map([[join(folder, DESCRIPTION), [json]]]), () =>
    saveTensors(join(folder, WEIGHTS), Object.fromEntries(copies)),
  );
}

type Rule = readonly [expected: string, holds: (value: unknown) => boolean];

const text: Rule = ["a string", (value) => typeof value === "string"];
const number: Rule = ["a number", Number.isFinite];
const positive: Rule = ["a number above 0", (value) => Number.isFinite(value) && Number(value) > 0];
const size: Rule = ["a size", (value) => Number.isSafeInteger(value) && Number(value) > 0];
const rate: Rule = ["a rate", (value) => typeof value === "number" && value >= 0 && value < 1];
const level: Rule = ["a level", (value) => value === null || typeof value === "string"];
const object: Rule = ["an object", isPlainObject];
const oneOf = (...choices: unknown[]): Rule => [
  choices.map(describe).join(" or "),
  (value) => choices.includes(value),
];
const each = ([expected, holds]: Rule, least = 0): Rule => [
  `an array with ${expected} in each of at least ${least} places`,
  (value) => Array.isArray(value) && value.length >= least && value.every(holds),
];
const optional = ([expected, holds]: Rule): Rule => [
  expected,
  (value) => value === undefined || holds(value),
];

const convention = {
  decimal: optional(oneOf(...DECIMALS)),
  dateOrder: optional(oneOf(...DATE_ORDERS)),
  missing: optional(each(text)),
};

function checkFields(
  path: string,
  place: string,
  value: object,
  rules: Record<string, Rule>,
): void {
  for (const [key, [expected, holds]] of Object.entries(rules)) {
    const found: unknown = Reflect.get(value, key);
    if (!holds(found)) throw mismatch(path, `${place}${key} to be ${expected}`, describe(found));
  }
}

function checkDescription(path: string, saved: unknown): Description {
  if (!isPlainObject(saved) || saved.format !== FORMAT)
    throw mismatch(path, "a model from gradsmith/tabular", "other JSON");
  if (saved.version !== 1 && saved.version !== VERSION) {
    const found = `${describe(saved.version)} (is it from a newer gradsmith?)`;
    throw mismatch(path, `version 1 or ${VERSION} of the format`, found);
  }
  checkFields(path, "", saved, { target: object, architecture: object, features: each(object, 1) });
  const { features, target, architecture } = saved as unknown as Description;
  const scaled = { name: text, mean: number, scale: positive };
  const classes = { name: text, classes: each(text, 2), sqlType: oneOf(...CLASS_TYPES) };
  checkFields(path, "target.", target, "classes" in target ? classes : scaled);
  const layers = { hidden: each(size), activation: oneOf(...Object.keys(activations)) };
  checkFields(path, "architecture.", architecture, layers);
  checkFields(path, "architecture.", architecture, {
    dropout: each(rate, architecture.hidden.length),
  });
  const continuous = {
    ...scaled,
    role: oneOf("continuous", "date"),
    min: number,
    max: number,
    flagsMissing: oneOf(true, false),
    periods: each(positive),
  };
  features.forEach((feature, i) => {
    const categorical = {
      name: text,
      role: oneOf("oneHot", "embedding"),
      levels: each(level),
      size: feature.role === "oneHot" ? oneOf(feature.levels?.length) : size,
    };
    checkFields(path, `features[${i}].`, feature, "levels" in feature ? categorical : continuous);
    checkFields(path, `features[${i}].`, feature, { convention: optional(object) });
    checkFields(path, `features[${i}].convention.`, feature.convention ?? {}, convention);
  });
  return { features, target, architecture };
}

function countWeights({ features, target, architecture }: Description): number {
  const sizes = [inputSizeOf(features), ...architecture.hidden, outputsOf(target)];
  const counts = [
    ...sizes.slice(1).map((size, i) => size * (sizes[i] + 1)),
    ...features.map((each) =>
      each.role === "embedding" ? (each.levels.length + 1) * each.size : 0,
    ),
  ];
  return counts.reduce((sum, count) => sum + count, 0);
}

export async function readModel<Model extends nn.Module>(
  folder: string,
  build: (description: Description) => Model,
): Promise<Model> {
  const path = join(folder, DESCRIPTION);
  const saved = await withSource(path, path, (file) =>
    readJson(file, MAX_BYTES, "a tabular model"),
  );
  const description = checkDescription(path, saved);
  const weights = await besideFile(path, path, WEIGHTS);
  const state = await loadTensors(weights);
  // Before the layers are made, so that the file's own size bounds what they take.
  const found = Object.values(state).reduce((sum, tensor) => sum + tensor.numel(), 0);
  const expected = countWeights(description);
  if (found !== expected)
    throw mismatch(weights, `the ${expected} weights of ${path}`, String(found));
  const model = build(description);
  try {
    model.loadStateDict(state);
  } catch (cause) {
    throw new FileError(`${weights}: ${messageOf(cause)}`, { cause });
  }
  return model;
}
