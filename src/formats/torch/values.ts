// Reads the values of tensors out of the storages that they are views of.

import type { NdArray } from "../../../kernels/backend";
import { arrayClasses, bytesPerElement } from "../../../kernels/base/dtype";
import { runCopy } from "../../../kernels/reference/copy";
import { collapse, formatShape, sizeOf, stridesOf } from "../../../kernels/base/shape";
import { allocate, readArray, storedLength } from "../array";
import type { ByteStream } from "../../io/bytes";
import { mismatch, quote } from "../../io/diagnose";
import { dtypeFor, storedBytesPerElement } from "../elements";
import type { Archive, Stored } from "./archive";
import { RefusedTensor, type TensorView } from "./tensors";

// Tied and expanded tensors are copied out in full, so a small file could ask for any amount.
const FREE_BYTES = 2 ** 28;
const MAX_GROWTH = 32;

const SKIPPED_AT_ONCE = 2 ** 20;

/** A tensor to read, and the key that errors call it by. */
export type Wanted = readonly [key: string, tensor: TensorView | RefusedTensor];

/** The storage of `view`, once it is certain that the view lies within it. */
function checkView(name: string, view: TensorView, archive: Archive): Stored {
  const { type, offset, shape, strides } = view;
  const stored = archive.storages.get(view.storage);
  if (!stored) throw mismatch(name, `the storage ${quote(view.storage)}`, "none");
  const isEmpty = storedLength(name, view) === 0;
  const last = shape.reduce((sum, size, dim) => sum + (size - 1) * strides[dim], offset);
  const needed = isEmpty ? 0 : (last + 1) * storedBytesPerElement(type);
  if (needed <= stored.size && stored.size % storedBytesPerElement(type) === 0) return stored;
  const layout = `shape ${formatShape(shape)}, strides ${formatShape(strides)} and offset ${offset}`;
  throw mismatch(name, `a storage for ${type} values of ${layout}`, `one of ${stored.size} bytes`);
}

function checkGrowth(archive: Archive, views: readonly TensorView[]): void {
  const unpacked = [...archive.storages.values()].reduce((sum, { size }) => sum + size, 0);
  // Widening makes a value at most four times as large.
  const limit = FREE_BYTES + Math.max(MAX_GROWTH * archive.size, 4 * unpacked);
  const total = views.reduce(
    (sum, { shape, type }) => sum + sizeOf(shape) * bytesPerElement(dtypeFor(type)),
    0,
  );
  if (total <= limit) return;
  const expected = `at most ${limit} bytes of tensors from a file of this size`;
  throw mismatch(archive.name, expected, `${total} (its tensors repeat the same values)`);
}

function isRowMajor({ shape, strides }: TensorView): boolean {
  const rowMajor = stridesOf(shape);
  return shape.every((size, dim) => size === 1 || strides[dim] === rowMajor[dim]);
}

/** Whether `views` lie one after the other in a storage of `length`, as those of a flat buffer do. */
function areInTurn(views: readonly TensorView[], length: number): boolean {
  return views.every(
    (view, i) =>
      isRowMajor(view) && view.offset + sizeOf(view.shape) <= (views[i + 1]?.offset ?? length),
  );
}

/** Reads on until `remaining` bytes are left. A checksum covers even what no tensor needs. */
async function skipTo(stream: ByteStream, remaining: number): Promise<void> {
  const piece = new Uint8Array(Math.min(stream.remaining - remaining, SKIPPED_AT_ONCE));
  while (stream.remaining > remaining) {
    await stream.readInto(piece.subarray(0, stream.remaining - remaining));
  }
}

function copyOut(name: string, view: TensorView, { values: source }: NdArray): NdArray["values"] {
  const values = allocate(name, view);
  const { shape, strides } = collapse(view.shape, [view.strides, stridesOf(view.shape)]);
  const from = { offset: view.offset, strides: strides[0] };
  runCopy(values, source, { shape, from, to: { offset: 0, strides: strides[1] } });
  return values;
}

/** A row-major array of its own for each of `wanted`. Every size is checked before any is read. */
export async function readTensors(archive: Archive, wanted: readonly Wanted[]): Promise<NdArray[]> {
  const groups = new Map<string, { stored: Stored; members: number[] }>();
  const names = wanted.map(([key]) => `${archive.name}, tensor ${quote(key)}`);
  const views = wanted.map(([, view], i) => {
    if (view instanceof RefusedTensor) {
      throw mismatch(names[i], "a dense tensor of real numbers", view.found);
    }
    const stored = checkView(names[i], view, archive);
    const id = `${view.type} ${view.storage}`;
    const group = groups.get(id) ?? { stored, members: [] };
    groups.set(id, group);
    group.members.push(i);
    return view;
  });
  checkGrowth(archive, views);

  const arrays = new Array<NdArray>(views.length);
  const { bigEndian } = archive;
  /** One buffer serves each storage that is only copied from, as those of transposed weights are. */
  let spare: ArrayBufferLike = new ArrayBuffer(0);
  for (const { stored, members } of groups.values()) {
    members.sort((a, b) => views[a].offset - views[b].offset);
    const { type } = views[members[0]];
    const [stream, width] = [stored.open(), storedBytesPerElement(type)];
    const length = stored.size / width;
    if (
      areInTurn(
        members.map((i) => views[i]),
        length,
      )
    ) {
      for (const i of members) {
        await skipTo(stream, stored.size - views[i].offset * width);
        arrays[i] = await readArray(stream, { type, shape: [...views[i].shape], bigEndian });
      }
      await skipTo(stream, 0);
      continue;
    }
    const heir = members.find(
      (i) => views[i].offset === 0 && sizeOf(views[i].shape) === length && isRowMajor(views[i]),
    );
    const ArrayClass = arrayClasses[dtypeFor(type)];
    const reuses = heir === undefined && length * ArrayClass.BYTES_PER_ELEMENT <= spare.byteLength;
    const into = reuses ? new ArrayClass(spare, 0, length) : undefined;
    const all = await readArray(stream, { type, shape: [length], bigEndian }, into);
    if (heir === undefined) spare = all.values.buffer;
    for (const i of members) {
      const values = i === heir ? all.values : copyOut(names[i], views[i], all);
      arrays[i] = { values, shape: [...views[i].shape], dtype: all.dtype };
    }
  }
  return arrays;
}
