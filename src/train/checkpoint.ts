// Checkpoints: the state of several objects and of the random numbers, in one safetensors file.

import {
  arrayOf,
  badArgument,
  checkBoolean,
  checkOptions,
  checkTensor,
  isPlainObject,
  randomState,
  setRandomState,
  tensorOf,
} from "../../autograd";
import type { NdArray } from "../../kernels/backend";
import { FileError, GradsmithError } from "../../kernels/base/errors";
import type { StateDict } from "../../layers/state-dict";
import { loadAll, underPrefix, type Stateful } from "../../optim/flat-state";
import type { ByteSource } from "../io/bytes";
import { messageOf, mismatch, quote } from "../io/diagnose";
import { claimFile, toPath, withFile, writeAtomically } from "../io/files";
import { encodeSafetensors, readSafetensors } from "../formats/safetensors";

const VERSION = 1;
const VERSION_KEY = "gradsmith_checkpoint";

/** Objects by the name that their state is saved under. One that is `undefined` is left out. */
export type Parts = Readonly<Record<string, Stateful | undefined>>;

/** What is saved beside the tensors, as JSON. */
interface Notes {
  /** Whatever the caller of `saveCheckpoint` adds. */
  readonly extra?: unknown;
  /** Where `fit` is. */
  readonly fit?: unknown;
}

export interface Checkpoint extends Notes {
  readonly path: string;
  readonly states: ReadonlyMap<string, StateDict>;
  readonly random: readonly number[];
}

/** JSON has no NaN or infinity, but a history may. */
function spellNumber(_key: string, value: unknown): unknown {
  return typeof value === "number" && !Number.isFinite(value) ? { $number: String(value) } : value;
}

function readNumber(_key: string, value: unknown): unknown {
  return isPlainObject(value) && typeof value.$number === "string" ? Number(value.$number) : value;
}

/** Everything is copied before this returns its promise, so training may go on. */
export async function writeCheckpoint(
  path: string,
  states: ReadonlyMap<string, StateDict>,
  notes: Notes,
): Promise<void> {
  const arrays = new Map<string, NdArray>();
  for (const [name, state] of states) {
    for (const [key, value] of Object.entries(state)) {
      arrays.set(`${name}.${key}`, arrayOf(checkTensor("saveCheckpoint", `${name}.${key}`, value)));
    }
  }
  const contents = { parts: [...states.keys()], random: randomState(), ...notes };
  const metadata = {
    [VERSION_KEY]: String(VERSION),
    contents: JSON.stringify(contents, spellNumber),
  };
  await writeAtomically(path, encodeSafetensors(path, { arrays, metadata }));
}

function parseContents(path: string, text = ""): Notes & { parts: string[]; random: number[] } {
  let contents: unknown;
  try {
    contents = JSON.parse(text, readNumber);
  } catch (error) {
    throw mismatch(path, "JSON in the checkpoint's metadata", messageOf(error));
  }
  if (isPlainObject(contents)) {
    const { parts, random } = contents;
    const hasParts = Array.isArray(parts) && parts.every((name) => typeof name === "string");
    const hasRandom = Array.isArray(random) && random.length === 4 && random.every(Number.isFinite);
    if (hasParts && hasRandom) return { ...contents, parts, random };
  }
  throw mismatch(path, "the checkpoint's parts and random state", quote(text));
}

export async function readCheckpoint(source: ByteSource): Promise<Checkpoint> {
  const [path, { arrays, metadata }] = [source.name, await readSafetensors(source)];
  const version = metadata?.[VERSION_KEY];
  if (version === undefined) {
    throw mismatch(path, "a checkpoint", "plain tensors (loadTensors reads them)");
  }
  if (version !== String(VERSION)) {
    const hint = Number(version) > VERSION ? " (a newer gradsmith wrote it)" : "";
    throw mismatch(path, `a checkpoint of version ${VERSION}`, `version ${quote(version)}${hint}`);
  }
  const { parts, random, extra, fit } = parseContents(path, metadata?.contents);
  const tensors = Object.fromEntries(Array.from(arrays, ([key, each]) => [key, tensorOf(each)]));
  const states = new Map(parts.map((name) => [name, underPrefix(`${name}.`, tensors)]));
  return { path, states, random, extra, fit };
}

/** Loads each of `parts` from the state of its name: all of them, or none. */
export function restore({ path, states }: Checkpoint, parts: Parts): void {
  const pairs = Object.entries(parts).flatMap(([name, part]) => {
    const state = states.get(name);
    if (!part) return [];
    if (state) return [[part, state] as const];
    throw mismatch(path, `the state of "${name}"`, `only ${[...states.keys()].join(", ")}`);
  });
  try {
    loadAll(pairs);
  } catch (cause) {
    if (!(cause instanceof GradsmithError)) throw cause;
    throw new FileError(`${path}: the checkpoint does not fit. ${cause.message}`, { cause });
  }
}

function checkParts(owner: string, parts: Parts): void {
  if (!isPlainObject(parts)) throw badArgument(owner, "an object such as { model }", parts);
  for (const [name, part] of Object.entries(parts)) {
    if (!/^\w+$/.test(name)) throw badArgument(owner, "names of letters, digits and _", name);
    const methods = [part?.stateDict, part?.loadStateDict];
    if (part === undefined || methods.every((method) => typeof method === "function")) continue;
    throw badArgument(owner, `${name} to have stateDict and loadStateDict`, part);
  }
}

/** Refuses what JSON would drop or change without a word, such as a tensor or a map. */
function checkExtra(value: unknown, ancestors: readonly unknown[] = []): void {
  if (value === undefined || value === null) return;
  if (["number", "string", "boolean"].includes(typeof value)) return;
  if ((!Array.isArray(value) && !isPlainObject(value)) || ancestors.includes(value)) {
    throw badArgument("saveCheckpoint", "extra to hold only what JSON can", value);
  }
  for (const item of Object.values(value)) checkExtra(item, [...ancestors, value]);
}

/**
 * Saves the state of each of `parts`, such as `{ model, optimizer, scheduler, loader }`, with the
 * random state and any JSON in `extra`. The file is replaced whole or not at all.
 */
export async function saveCheckpoint(
  path: string | URL,
  parts: Parts,
  options: { readonly extra?: unknown } = {},
): Promise<void> {
  const file = toPath("saveCheckpoint", path);
  const { extra } = checkOptions("saveCheckpoint", options, ["extra"]);
  checkParts("saveCheckpoint", parts);
  checkExtra(extra);
  const states = Object.entries(parts).flatMap(([name, part]) =>
    part ? [[name, part.stateDict()] as const] : [],
  );
  await writeCheckpoint(file, new Map(states), { extra });
  await claimFile(file);
}

/**
 * Restores each of `parts`, and the random state unless `random` is `false`. The file may hold more
 * parts. On an error nothing is changed.
 *
 * @returns The `extra` that was saved.
 */
export async function loadCheckpoint<Extra = unknown>(
  path: string | URL,
  parts: Parts,
  options: { readonly random?: boolean } = {},
): Promise<Extra> {
  const { random = true } = checkOptions("loadCheckpoint", options, ["random"]);
  checkBoolean("loadCheckpoint", "random", random);
  checkParts("loadCheckpoint", parts);
  const checkpoint = await withFile(toPath("loadCheckpoint", path), readCheckpoint);
  restore(checkpoint, parts);
  if (random) setRandomState(checkpoint.random);
  return checkpoint.extra as Extra;
}
