// The safetensors format: a length, a JSON header that places each tensor, and their values.

import type { NdArray } from "../../kernels/backend";
import { FileError } from "../../kernels/base/errors";
import { describeLayout, readArray, savedType, snapshot, storedLength, type Layout } from "./array";
import { decodeUtf8, readBytes, readUpTo, streamOf, viewOf, type ByteSource } from "../io/bytes";
import { describeContents, HEAD_LENGTH, messageOf, mismatch, quote } from "../io/diagnose";
import { storedBytesPerElement, type ElementType } from "./elements";
import { everything, type Choice } from "./prefix";
import type { HalfType } from "./small-floats";

const METADATA_KEY = "__metadata__";
const LENGTH_BYTES = 8;
const MAX_HEADER_LENGTH = 100_000_000;

// The format has no signature: it is known by the JSON that follows the length.
const START = /^.{8}\{|^.{4}\0{4}[ \t\r\n]/s;

const typeCodes: Readonly<Record<ElementType, string>> = {
  float8_e4m3fn: "F8_E4M3",
  float8_e4m3fnuz: "F8_E4M3FNUZ",
  float8_e5m2: "F8_E5M2",
  float8_e5m2fnuz: "F8_E5M2FNUZ",
  float8_e8m0fnu: "F8_E8M0",
  float16: "F16",
  bfloat16: "BF16",
  float32: "F32",
  float64: "F64",
  int8: "I8",
  int16: "I16",
  int32: "I32",
  int64: "I64",
  uint8: "U8",
  uint16: "U16",
  uint32: "U32",
  uint64: "U64",
  bool: "BOOL",
};

export interface Safetensors {
  readonly arrays: ReadonlyMap<string, NdArray>;
  readonly metadata?: Readonly<Record<string, string>>;
}

/** A tensor's entry in the header. `start` and `end` count from the end of the header. */
interface Placement {
  readonly key: string;
  readonly dtype: string;
  /** None if we cannot read its dtype, which is an error only if the tensor is asked for. */
  readonly layout: Layout | undefined;
  readonly start: number;
  readonly end: number;
}

interface Header extends Pick<Safetensors, "metadata"> {
  readonly placements: readonly Placement[];
  readonly dataStart: number;
}

function tensorName(name: string, key: string): string {
  return `${name}, tensor ${quote(key)}`;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isNumberList(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((item) => typeof item === "number");
}

/** Shows one level of a JSON value, however deep or long it is. */
function describeJson(value: unknown, nested = false): string {
  if (value === undefined) return "none";
  if (typeof value === "string") return quote(value);
  if (isRecord(value)) return "an object";
  if (!Array.isArray(value)) return String(value);
  if (nested || value.length > 8) return "a list";
  return `[${value.map((item) => describeJson(item, true)).join(", ")}]`;
}

async function readHeaderBytes(source: ByteSource): Promise<Uint8Array> {
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  if (!START.test(String.fromCharCode(...head))) {
    throw mismatch(source.name, "a safetensors file", describeContents(head));
  }
  const length = Number(viewOf(head).getBigUint64(0, true));
  checkHeaderLength(source.name, length);
  return readBytes(streamOf(source, LENGTH_BYTES), length, "the header");
}

function checkHeaderLength(name: string, length: number): void {
  if (length <= MAX_HEADER_LENGTH) return;
  throw mismatch(name, `a header of at most ${MAX_HEADER_LENGTH} bytes`, String(length));
}

function parseHeader(name: string, bytes: Uint8Array): Record<string, unknown> {
  const text = decodeUtf8(bytes);
  if (text === undefined) throw mismatch(name, "a JSON header", "bytes that are not UTF-8");
  let header: unknown;
  try {
    header = JSON.parse(text);
  } catch (error) {
    throw mismatch(name, "a JSON header", `${quote(text)} (${messageOf(error)})`);
  }
  if (!isRecord(header)) throw mismatch(name, "a JSON object as header", describeJson(header));
  return header;
}

function parseMetadata(name: string, metadata: unknown): Safetensors["metadata"] {
  if (metadata === undefined || metadata === null) return undefined;
  if (!isRecord(metadata)) {
    throw mismatch(name, `an object as ${METADATA_KEY}`, describeJson(metadata));
  }
  for (const [key, value] of Object.entries(metadata)) {
    if (typeof value === "string") continue;
    throw mismatch(name, `a string for ${quote(key)} in ${METADATA_KEY}`, describeJson(value));
  }
  return metadata as Record<string, string>;
}

function unknownType(name: string, code: unknown): FileError {
  const found = code === "C64" ? 'a complex tensor ("C64")' : describeJson(code);
  return mismatch(name, `one of the dtypes ${Object.values(typeCodes).join(", ")}`, found);
}

function parsePlacement(fileName: string, key: string, entry: unknown): Placement {
  const name = tensorName(fileName, key);
  if (!isRecord(entry)) {
    throw mismatch(name, "an object with dtype, shape and data_offsets", describeJson(entry));
  }
  const { dtype, shape, data_offsets: offsets } = entry;
  if (typeof dtype !== "string") throw unknownType(name, dtype);
  if (!isNumberList(shape)) throw mismatch(name, "a list of sizes as shape", describeJson(shape));
  const isOffset = (offset: number): boolean => Number.isSafeInteger(offset) && offset >= 0;
  if (!isNumberList(offsets) || offsets.length !== 2 || !offsets.every(isOffset)) {
    throw mismatch(name, "a start and an end as data_offsets", describeJson(offsets));
  }
  const [start, end] = offsets;
  const type = (Object.keys(typeCodes) as ElementType[]).find((each) => typeCodes[each] === dtype);
  if (!type) {
    if (end < start) throw unknownType(name, dtype);
    return { key, dtype, layout: undefined, start, end };
  }
  const layout = { type, shape };
  const length = storedLength(name, layout);
  if (end - start !== length) {
    const expected = `${length} bytes for ${describeLayout(layout)}`;
    throw mismatch(name, expected, `data_offsets [${start}, ${end}]`);
  }
  return { key, dtype, layout, start, end };
}

/** The tensors must cover the data exactly, so that together they are no larger than the file. */
function checkCoverage(name: string, placements: readonly Placement[], dataLength: number): void {
  const ordered = [...placements].sort((a, b) => a.start - b.start || a.end - b.end);
  let covered = 0;
  ordered.forEach(({ key, start, end }, i) => {
    if (start !== covered) {
      const fault = start > covered ? "leaves a gap" : `overlaps ${quote(ordered[i - 1].key)}`;
      const found = `${start}, which ${fault}`;
      throw mismatch(tensorName(name, key), `its data to start at offset ${covered}`, found);
    }
    covered = end;
  });
  if (covered === dataLength) return;
  const found =
    dataLength < covered
      ? `only ${dataLength} (the file is truncated)`
      : `${dataLength} (more data follows the last tensor)`;
  throw mismatch(name, `${covered} bytes of tensor data`, found);
}

/** Reads and checks the header. The placements are in its order. */
async function readHeader(source: ByteSource): Promise<Header> {
  const bytes = await readHeaderBytes(source);
  const fields = parseHeader(source.name, bytes);
  const metadata = parseMetadata(source.name, fields[METADATA_KEY]);
  const placements = Object.entries(fields)
    .filter(([key]) => key !== METADATA_KEY)
    .map(([key, entry]) => parsePlacement(source.name, key, entry));
  const dataStart = LENGTH_BYTES + bytes.length;
  checkCoverage(source.name, placements, source.size - dataStart);
  return { metadata, placements, dataStart };
}

export async function readMetadata(source: ByteSource): Promise<Safetensors["metadata"]> {
  return (await readHeader(source)).metadata;
}

/** Reads each chosen tensor into a buffer of its own. */
export async function readSafetensors(
  source: ByteSource,
  choose: Choice = everything,
): Promise<Safetensors> {
  const { metadata, placements, dataStart } = await readHeader(source);
  const arrays = new Map<string, NdArray>();
  for (const [chosen, placement] of choose(new Map(placements.map((each) => [each.key, each])))) {
    const { key, dtype, layout, start } = placement;
    const name = tensorName(source.name, key);
    if (!layout) throw unknownType(name, dtype);
    arrays.set(chosen, await readArray(streamOf(source, dataStart + start, name), layout));
  }
  return { arrays, metadata };
}

/** The bytes of a file that holds `arrays` as they are now, with floats as `half` if it is given. */
export function encodeSafetensors(
  name: string,
  { arrays, metadata }: Safetensors,
  half?: HalfType,
): Uint8Array[] {
  if (arrays.has(METADATA_KEY)) {
    throw new FileError(`${name}: safetensors reserves the name "${METADATA_KEY}". Rename it.`);
  }
  // With the widest elements first, every tensor is aligned for readers that map the file.
  const widthOf = (array: NdArray): number => storedBytesPerElement(savedType(array, half));
  const ordered = [...arrays].sort(([, a], [, b]) => widthOf(b) - widthOf(a));
  // The header keeps the caller's order all the same.
  const header = new Map<string, unknown>([[METADATA_KEY, metadata], ...arrays]);
  let end = 0;
  for (const [key, array] of ordered) {
    const [type, { shape }, start] = [savedType(array, half), array, end];
    end += storedLength(tensorName(name, key), { type, shape });
    header.set(key, { dtype: typeCodes[type], shape, data_offsets: [start, end] });
  }
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(header)));
  const length = Math.ceil(json.length / 8) * 8;
  checkHeaderLength(name, length);
  const head = new Uint8Array(LENGTH_BYTES + length).fill(0x20);
  viewOf(head).setBigUint64(0, BigInt(length), true);
  head.set(json, LENGTH_BYTES);
  return [head, ...ordered.flatMap(([, array]) => snapshot(array, half))];
}
