// Data-parallel training: what fit() and evaluate() do differently on several ranks.

import { manualSeed, randomState, zerosLike, type Tensor } from "../../autograd";
import type { Module } from "../../layers/module";
import type { Optimizer } from "../../optim/optimizer";
import type { DataLoader } from "../data/loader";
import type { Group } from "../distributed/group";
import type { Totals } from "./objective";
import type { Settings } from "./settings";

/** Runs `work` with `loaders` sharded, and then leaves them as they were. */
export async function withShards<Result>(
  group: Group | undefined,
  loaders: readonly (DataLoader<never, unknown> | undefined)[],
  work: () => Promise<Result>,
): Promise<Result> {
  const before = loaders.map((loader) => loader?.shard);
  try {
    for (const loader of loaders) if (loader) group?.shard(loader);
    return await work();
  } finally {
    loaders.forEach((loader, i) => loader && (loader.shard = before[i]));
  }
}

/** Gives every rank the weights of rank 0, and throws unless all have the same settings. */
export function synchronizeRanks(
  group: Group,
  model: Module,
  optimizer: Optimizer,
  settings: Settings,
): void {
  const { epochs, accumulate, clipGradNorm, clipGradValue, earlyStopping, monitor, scheduler } =
    settings;
  const groups = optimizer.paramGroups.map(({ params, ...rest }) => ({
    ...rest,
    params: params.length,
  }));
  const facts = {
    ...{ epochs, accumulate, clipGradNorm, clipGradValue, earlyStopping, monitor },
    optimizer: [optimizer.constructor.name, groups],
    scheduler: scheduler?.constructor.name,
    checkpoint: settings.checkpoint !== undefined,
    validation: settings.validation !== undefined,
  };
  group.synchronize(model);
  group.channel.checkSame(
    "their settings",
    Object.entries(facts).map(([name, value]) => `${name} ${JSON.stringify(value)}`),
  );
}

/** Seeds each rank apart, so that dropout differs. Rank 0 keeps the stream of a single process. */
export function separateRandomNumbers({ channel, rank }: Group): void {
  const [, first] = channel.broadcast("the random state", Float64Array.from(randomState()));
  if (rank > 0) manualSeed(Math.floor(first * 2 ** 52) + rank);
}

/** The totals of all ranks. */
export function reduceTotals(
  { channel }: Group,
  names: readonly string[],
  { weight, sums }: Totals,
): Totals {
  const own = Float64Array.of(weight, ...names.map((name) => sums[name] ?? 0));
  const [total, ...scores] = channel.sum(`the sum of ${names.join(", ")}`, own);
  return { weight: total, sums: Object.fromEntries(names.map((name, i) => [name, scores[i]])) };
}

/** Whether each of `flags` is set on any rank. */
export function anyRank({ channel }: Group, what: string, flags: readonly boolean[]): boolean[] {
  return Array.from(
    channel.sum(`${what} (${flags.length})`, Int32Array.from(flags, Number)),
    Boolean,
  );
}

/** Gives a gradient of zeros to each parameter that has one only on other ranks. */
export function fillGradients(group: Group, parameters: readonly Tensor[]): void {
  const needed = anyRank(
    group,
    "a step",
    parameters.map(({ storedGrad }) => Boolean(storedGrad)),
  );
  parameters.forEach((each, i) => needed[i] && (each.storedGrad ??= zerosLike(each)));
}

/** Broadcasts the `record` of rank 0, to which a callback there may have added scores. */
export function sharedRecord<Numbers extends Record<string, number>>(
  { channel }: Group,
  record: Numbers,
): Numbers {
  const entries = Object.entries(record).map(([name, value]) => [name, String(value)]);
  const bytes = channel.share(
    "the end of an epoch",
    new TextEncoder().encode(JSON.stringify(entries)),
  );
  const shared = JSON.parse(new TextDecoder().decode(bytes)) as [string, string][];
  return channel.rank === 0
    ? record
    : (Object.fromEntries(shared.map(([name, value]) => [name, Number(value)])) as Numbers);
}
