// Reads an ONNX file but for its large tensors, which then go straight from the file to their arrays.

import { allocate } from "../../../kernels/base/memory";
import type { ByteSource } from "../../io/bytes";
import { describeContents, mismatch } from "../../io/diagnose";
import { MAX_FIELDS } from "./proto/codec";

/** Protobuf's own limit. Larger models keep their weights in external data. */
const MAX_FILE_LENGTH = 2 ** 31 - 1;

/** Smaller fields are read whole. */
const LARGE = 2 ** 14;
/** Reads start at {@link LARGE} after each gap, and double up to this. */
const MAX_READ_AHEAD = 2 ** 18;
/** A tag and a length take no more than this. */
const FIELD_HEAD = 20;

/** For each message on the way to raw data, what its fields hold, by their numbers. */
const routes: Readonly<Record<string, Readonly<Record<number, string | undefined>>>> = {
  model: { 7: "graph" },
  graph: { 1: "node", 5: "tensor" },
  node: { 5: "attribute" },
  attribute: { 5: "tensor" },
  tensor: { 2: "type", 4: "raw", 9: "raw", 10: "raw" },
};

/** A field of raw data, or a packed list of floats, that was left unread. */
export interface Gap {
  readonly length: number;
  /** The code of its element type, if the file gave that first. */
  readonly code: number;
}

export interface Skimmed {
  /** As long as the file. The pages that are never written take no memory. */
  readonly bytes: Uint8Array;
  /** By where each starts. */
  readonly gaps: ReadonlyMap<number, Gap>;
}

/** The error for a file that is no ONNX model, or a broken one. */
export function notOnnx(file: string, head: Uint8Array, damage: string): Error {
  // Every exporter starts with the IR version.
  const isOnnx = head[0] === 0x08 && head[1] < 64;
  return mismatch(file, "an ONNX model", isOnnx ? damage : describeContents(head));
}

export async function skim(source: ByteSource, head: Uint8Array): Promise<Skimmed> {
  const { name, size } = source;
  if (size > MAX_FILE_LENGTH) throw notOnnx(name, head, "a file beyond protobuf's limit of 2 GiB");
  const bytes = allocate({ shape: [size], dtype: "uint8" }) as Uint8Array;
  const gaps = new Map<number, Gap>();
  let [position, filled, fields, ahead] = [0, 0, 0, LARGE];

  const fillTo = async (end: number): Promise<void> => {
    const start = filled;
    filled = Math.min(end + ahead, size);
    ahead = Math.min(2 * ahead, MAX_READ_AHEAD);
    await source.readInto(bytes.subarray(start, filled), start);
  };
  const varint = (): number => {
    let value = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      if (position++ >= size) break;
      value += (bytes[position - 1] & 127) * 2 ** shift;
      if (bytes[position - 1] < 128) break;
    }
    return value;
  };
  const walk = async (message: string, end: number): Promise<void> => {
    let code = 0;
    while (position < end) {
      if (filled < Math.min(position + FIELD_HEAD, size)) await fillTo(position + FIELD_HEAD);
      if (++fields > MAX_FIELDS) throw notOnnx(name, head, "more than 2^22 fields");
      const [start, tag] = [position, varint()];
      const [number, wireType] = [Math.floor(tag / 8), tag % 8];
      const [value, route] = [wireType === 0 ? varint() : 0, routes[message][number]];
      const length = wireType === 2 ? varint() : [0, 8, 0, NaN, NaN, 4][wireType];
      const next = position + length;
      if (number === 0 || !(next <= end)) {
        const isCut = message === "model" && next > end;
        const cut = `one that is truncated: it has ${size} bytes of at least ${next}`;
        throw notOnnx(name, head, isCut ? cut : `one that is damaged at byte ${start}`);
      }
      if (route === "type") {
        code = value;
      } else if (route === "raw" && length >= LARGE) {
        gaps.set(position, { length, code });
        [filled, ahead] = [Math.max(filled, next), LARGE];
      } else if (route && length >= LARGE) {
        await walk(route, next);
      }
      position = next;
    }
  };
  await walk("model", size);
  if (filled < size) await fillTo(size);
  return { bytes, gaps };
}
