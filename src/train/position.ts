// How far a run of fit() has come, and saving and resuming that.

import { isPlainObject, setRandomState } from "../../autograd";
import { FileError } from "../../kernels/base/errors";
import type { Module } from "../../layers/module";
import type { StateDict } from "../../layers/state-dict";
import type { Group } from "../distributed/group";
import { memorySource, readUpTo, type ByteSource } from "../io/bytes";
import { mismatch } from "../io/diagnose";
import { claimFile, withFile } from "../io/files";
import { readCheckpoint, restore, type Checkpoint, type Parts } from "./checkpoint";
import { noChoices, type Choices } from "./compiling";
import { anyRank } from "./data-parallel";
import { noTotals, type Totals } from "./objective";
import type { EpochRecord } from "./types";

/** Everything about a run that is not a tensor. It is part of the checkpoint's format. */
export interface Position {
  readonly history: EpochRecord[];
  step: number;
  /** The batches, the scores and the latest rate of the epoch that is under way. */
  batch: number;
  totals: Totals;
  lr: number;
  /** 0 until there is one. */
  bestEpoch: number;
  readonly choices: Readonly<Record<"gradients" | "update" | "validation", Choices>>;
  /** What must be the same for a run to be resumed, beyond the shapes of its tensors. */
  readonly identity: Readonly<Record<string, string>>;
}

export function startOf(model: Module, names: readonly string[], goal: string): Position {
  const leaves = model.modules().filter((module) => module !== model && !module.children().length);
  return {
    history: [],
    step: 0,
    batch: 0,
    totals: noTotals(),
    lr: 0,
    bestEpoch: 0,
    choices: { gradients: noChoices(), update: noChoices(), validation: noChoices() },
    identity: {
      layers: leaves.map((module) => module.constructor.name).join(", "),
      scores: [...names].sort().join(", "),
      goal,
    },
  };
}

/** Whether `value` has the fields of `like`, of the same kinds. */
function isLike(value: unknown, like: unknown): boolean {
  if (like === null) return value === null || typeof value === "string";
  if (Array.isArray(like)) return Array.isArray(value);
  if (!isPlainObject(like)) return typeof value === typeof like;
  return isPlainObject(value) && Object.keys(like).every((key) => isLike(value[key], like[key]));
}

function positionIn({ path, fit, states }: Checkpoint, start: Position, parts: Parts): Position {
  if (fit === undefined) throw mismatch(path, "a checkpoint from fit", "one from saveCheckpoint");
  const saved = fit as Position;
  if (!isLike(saved, start) || !saved.history.every(isPlainObject)) {
    throw mismatch(path, "the position of a run", "damaged metadata");
  }
  if (states.has("scheduler") && !parts.scheduler) {
    throw mismatch(path, "a run without a scheduler", "one with a scheduler");
  }
  for (const [what, now] of Object.entries(start.identity)) {
    const then = saved.identity[what];
    if (then === now) continue;
    const [ours, theirs] = [now.split(", "), then.split(", ")];
    const first = Math.max(
      ours.findIndex((name, i) => name !== theirs[i]),
      0,
    );
    const excerpt = (names: string[]): string =>
      names.length <= 8 ? `[${names.join(", ")}]` : `${names.length} with ${names[first]}`;
    throw mismatch(path, `a run with the ${what} ${excerpt(ours)}`, excerpt(theirs));
  }
  return saved;
}

export interface Resumed {
  readonly position: Position;
  readonly best?: StateDict;
}

/** Only rank 0 touches the file, so the ranks need no folder in common. */
async function findCheckpoint(
  path: string,
  group: Group | undefined,
): Promise<Checkpoint | undefined> {
  const read = async <Result>(
    use: (source: ByteSource) => Promise<Result>,
  ): Promise<Result | undefined> => {
    const result = await withFile(path, use).catch((error: Error) => {
      if ((error.cause as NodeJS.ErrnoException | undefined)?.code !== "ENOENT") throw error;
      return undefined;
    });
    await claimFile(path);
    return result;
  };
  if (!group) return read(readCheckpoint);
  const own =
    group.rank === 0 ? await read((source) => readUpTo(source, 0, source.size)) : undefined;
  if (!anyRank(group, "the search for a checkpoint", [own !== undefined])[0]) return undefined;
  return readCheckpoint(
    memorySource(path, group.channel.share("the checkpoint", own ?? new Uint8Array())),
  );
}

/** Loads `parts` from the checkpoint at `path`, if there is one, and readies it for saving. */
export async function resume(
  path: string,
  start: Position,
  parts: Parts,
  group?: Group,
): Promise<Resumed> {
  const checkpoint = await findCheckpoint(path, group);
  if (!checkpoint) return { position: start };
  try {
    const position = positionIn(checkpoint, start, parts);
    restore(checkpoint, parts);
    setRandomState(checkpoint.random);
    return { position, best: checkpoint.states.get("best") };
  } catch (cause) {
    if (!(cause instanceof FileError)) throw cause;
    const advice = "fit left it as it is. To start afresh, delete it or give another path.";
    throw new FileError(`${cause.message}\n${advice}`, { cause });
  }
}
