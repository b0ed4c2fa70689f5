// Reads what `torch.save` writes, as flat tensors or as a tree of data. Nothing in the file is run.

import { fromValues, type Tensor } from "../../../autograd";
import type { NdArray } from "../../../kernels/backend";
import type { ByteSource } from "../../io/bytes";
import type { Pickled } from "../pickle";
import { everything, type Choice } from "../prefix";
import type { ZipEntry } from "../../io/zip-directory";
import { openArchive } from "./archive";
import { flatten } from "./flatten";
import { Branch, Walker, type Scalar } from "./objects";
import { RefusedTensor, TensorView } from "./tensors";
import { readTensors, type Wanted } from "./values";

/** What a checkpoint holds. Its objects have no prototype, so any key is only a key. */
export type CheckpointData =
  Scalar | Uint8Array | Tensor | CheckpointData[] | { [key: string]: CheckpointData };

/** The arrays that {@link flatten} finds and `choose` keeps. The storages of the rest are never read. */
export async function readCheckpointArrays(
  source: ByteSource,
  prefix?: string,
  entries?: readonly ZipEntry[],
  choose: Choice = everything,
): Promise<Map<string, NdArray>> {
  const archive = await openArchive(source, entries);
  const leaves = [...choose(flatten(archive, prefix))];
  const wanted = leaves.flatMap(([key, leaf]): Wanted[] => ("values" in leaf ? [] : [[key, leaf]]));
  const arrays = await readTensors(archive, wanted);
  let next = 0;
  return new Map(leaves.map(([key, leaf]) => [key, "values" in leaf ? leaf : arrays[next++]]));
}

/**
 * All of a checkpoint. Lists, tuples and sets are arrays. Dicts are objects, and so are instances
 * of any class, with their fields. Anything else, and a value inside itself, is `null`.
 */
export async function readCheckpoint(source: ByteSource): Promise<CheckpointData> {
  type Holder = Record<string, CheckpointData>;
  const archive = await openArchive(source);
  const walker = new Walker(archive);
  const wanted: Wanted[] = [];
  const places: [holder: Holder, key: string][] = [];
  const place = (holder: Holder, key: string, value: Pickled, path?: string): void => {
    const meaning = walker.meaningOf(value);
    if (meaning instanceof TensorView || meaning instanceof RefusedTensor) {
      wanted.push([path ?? key, meaning]);
      places.push([holder, key]);
      holder[key] = null;
    } else if (meaning instanceof Branch) {
      const inner = (holder[key] = meaning.kind === "list" ? [] : Object.create(null));
      walker.within(value, () => {
        for (const [name, item] of meaning.entries)
          place(inner, name, item, walker.join(path, name));
      });
    } else {
      holder[key] = meaning;
    }
  };
  const top: Holder = {};
  place(top, "0", archive.root);
  for (const [i, { values, shape, dtype }] of (await readTensors(archive, wanted)).entries()) {
    const [holder, key] = places[i];
    holder[key] = fromValues(values, shape, dtype);
  }
  return top[0];
}
