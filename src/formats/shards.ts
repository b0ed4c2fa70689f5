// A model in several files, and the index such as model.safetensors.index.json that says which has what.

import { describe, isPlainObject } from "../../autograd";
import type { NdArray } from "../../kernels/backend";
import { FileError } from "../../kernels/base/errors";
import type { ByteSource } from "../io/bytes";
import { mismatch, quote } from "../io/diagnose";
import { besideFile, withFile } from "../io/files";
import { readJson } from "../io/json";
import type { Choice } from "./prefix";

const MAX_INDEX_BYTES = 2 ** 26;

type Arrays = ReadonlyMap<string, NdArray>;

export interface ShardIndex {
  readonly places: ReadonlyMap<string, Place>;
  /** What is no string in the file, such as `total_size`, is here as JSON. */
  readonly metadata: Readonly<Record<string, string>>;
}

/** Where a tensor is: its key, and the name of its file. */
interface Place {
  readonly key: string;
  readonly shard: string;
}

export async function readShardIndex(source: ByteSource): Promise<ShardIndex> {
  const { name } = source;
  const index = await readJson(source, MAX_INDEX_BYTES, "an index of shards");
  if (!isPlainObject(index) || !isPlainObject(index.weight_map)) {
    throw mismatch(name, "tensors or an index of shards", 'JSON without the object "weight_map"');
  }
  const places = Object.entries(index.weight_map).map(([key, shard]): [string, Place] => {
    if (typeof shard === "string") return [key, { key, shard }];
    throw mismatch(name, `the name of a file for ${quote(key)}`, describe(shard));
  });
  const metadata = Object.entries(isPlainObject(index.metadata) ? index.metadata : {}).map(
    ([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)],
  );
  return { places: new Map(places), metadata: Object.fromEntries(metadata) };
}

/** The places in each file, by its real path. A missing file is found before any is read. */
async function groupByFile(
  path: string,
  places: ReadonlyMap<string, Place>,
): Promise<Map<string, [string, Place][]>> {
  const files = new Map<string, string>();
  const groups = new Map<string, [string, Place][]>();
  for (const [chosen, place] of places) {
    const file = files.get(place.shard) ?? (await besideFile(path, path, place.shard));
    files.set(place.shard, file);
    if (!groups.get(file)?.push([chosen, place])) groups.set(file, [[chosen, place]]);
  }
  return groups;
}

/** Reads the chosen tensors, in the order of the index. A shard that has none of them is not opened. */
export async function readShards(
  source: ByteSource,
  path: string | undefined,
  choose: Choice,
  readShard: (shard: ByteSource, choose: Choice) => Promise<Arrays>,
): Promise<Arrays> {
  const places = choose((await readShardIndex(source)).places);
  if (path === undefined) {
    throw new FileError(`${source.name}: this is an index of other files. Load it from its path.`);
  }
  const arrays = new Map<string, NdArray>();
  for (const [file, group] of await groupByFile(path, places)) {
    // In a download cache, the real name of a file is only a hash.
    const name = `${path}, shard ${quote(group[0][1].shard)}`;
    const indexed: Choice = (listed) =>
      new Map(
        group.map(([chosen, { key }]) => {
          const entry = listed.get(key);
          if (entry !== undefined) return [chosen, entry];
          throw mismatch(name, `the tensor ${quote(key)}, as the index says`, "none");
        }),
      );
    const found = await withFile(file, (shard) => readShard({ ...shard, name }, indexed));
    for (const [key, array] of found) arrays.set(key, array);
  }
  return new Map(Array.from(places.keys(), (key) => [key, arrays.get(key) as NdArray]));
}
