// NumPy's .npy format: a signature, a Python dict that describes one array, and its values.

import type { NdArray } from "../../kernels/backend";
import { FileError } from "../../kernels/base/errors";
import { readLastArray, savedType, snapshot, storedLength, type Layout } from "./array";
import { readBytes, viewOf, type ByteStream } from "../io/bytes";
import { describeContents, HEAD_LENGTH, mismatch, quote } from "../io/diagnose";
import { storedBytesPerElement, type ElementType } from "./elements";
import type { Float8Type, HalfType } from "./small-floats";

const SIGNATURE = Uint8Array.from("\x93NUMPY", (character) => character.charCodeAt(0));
const MAX_HEADER_LENGTH = 2 ** 20;
const ALIGNMENT = 64;

const typeCodes: Readonly<Record<Exclude<ElementType, "bfloat16" | Float8Type>, string>> = {
  float16: "f2",
  float32: "f4",
  float64: "f8",
  int8: "i1",
  int16: "i2",
  int32: "i4",
  int64: "i8",
  uint8: "u1",
  uint16: "u2",
  uint32: "u4",
  uint64: "u8",
  bool: "b1",
};

const refusedKinds: Readonly<Record<string, string | undefined>> = {
  O: "an object array, which holds pickled Python values",
  c: "a complex array",
  V: "a structured or raw-byte array",
  U: "an array of strings",
  S: "an array of byte strings",
  M: "an array of datetimes",
  m: "an array of timedeltas",
  f: "an array of extended-precision floats",
};

const EXPECTED_TYPES = "an array of floats, integers or booleans";

function parseType(name: string, descr: string): Pick<Layout, "type" | "bigEndian"> {
  const code = descr.replace(/^[<>|=]/, "");
  const known = Object.entries(typeCodes).find((entry) => entry[1] === code);
  if (known) return { type: known[0] as ElementType, bigEndian: descr.startsWith(">") };
  const kind = refusedKinds[code[0]] ?? "an unknown element type";
  throw mismatch(name, EXPECTED_TYPES, `${kind} (${quote(descr)})`);
}

/** The unparsed values of a flat Python dict of strings, booleans and tuples; else `undefined`. */
function parseDict(text: string): Map<string, string> | undefined {
  if (!text.startsWith("{") || !text.endsWith("}")) return undefined;
  const body = text.slice(1, -1).trim();
  const entry = /u?(['"])(\w+)\1\s*:\s*u?('[^']*'|"[^"]*"|\([^()]*\)|True|False)\s*(?:,\s*|$)/y;
  const fields = new Map<string, string>();
  while (entry.lastIndex < body.length) {
    const match = entry.exec(body);
    if (!match) return undefined;
    fields.set(match[2], match[3]);
  }
  return fields;
}

function parseShape(tuple: string): number[] | undefined {
  if (!tuple.startsWith("(")) return undefined;
  const sizes = tuple
    .slice(1, -1)
    .split(",")
    .map((size) => size.trim());
  if (sizes.at(-1) === "") sizes.pop();
  // Python 2 wrote its long integers with an L.
  return sizes.every((size) => /^\d+L?$/.test(size)) ? sizes.map(parseFloat) : undefined;
}

function parseHeader(name: string, text: string): Layout {
  if (/['"]descr['"]\s*:\s*\[/.test(text)) {
    throw mismatch(name, EXPECTED_TYPES, "a structured array (save each field as its own array)");
  }
  const fields = parseDict(text);
  const descr = fields?.get("descr") ?? "";
  const order = fields?.get("fortran_order") ?? "";
  const shape = parseShape(fields?.get("shape") ?? "");
  if (fields?.size !== 3 || !/^['"]/.test(descr) || !/^(True|False)$/.test(order) || !shape) {
    throw mismatch(name, "a header that gives descr, fortran_order and shape", quote(text));
  }
  return { ...parseType(name, descr.slice(1, -1)), shape, columnMajor: order === "True" };
}

async function readSignature(stream: ByteStream): Promise<void> {
  const readSome = (length: number): Promise<Uint8Array> =>
    readBytes(stream, Math.min(length, stream.remaining), "the signature");
  const start = await readSome(SIGNATURE.length);
  if (SIGNATURE.every((byte, i) => byte === start[i])) return;
  const head = Uint8Array.of(...start, ...(await readSome(HEAD_LENGTH)));
  throw mismatch(stream.name, "a .npy file", describeContents(head));
}

/** Reads the whole of `stream` as a .npy file of version 1, 2 or 3. */
export async function readNpy(stream: ByteStream): Promise<NdArray> {
  await readSignature(stream);
  const [major, minor] = await readBytes(stream, 2, "the version");
  if (major < 1 || major > 3 || minor !== 0) {
    throw mismatch(stream.name, ".npy version 1.0, 2.0 or 3.0", `${major}.${minor}`);
  }
  const field = viewOf(await readBytes(stream, major === 1 ? 2 : 4, "the header's length"));
  const length = major === 1 ? field.getUint16(0, true) : field.getUint32(0, true);
  if (length > MAX_HEADER_LENGTH) {
    throw mismatch(stream.name, `a header of at most ${MAX_HEADER_LENGTH} bytes`, String(length));
  }
  // The versions differ in encoding, but only the field names of structured arrays go past ASCII.
  const text = new TextDecoder().decode(await readBytes(stream, length, "the header"));
  return readLastArray(stream, parseHeader(stream.name, text.trim()));
}

/** The bytes of a version 1.0 file that holds `array` as it is now. */
export function encodeNpy(name: string, array: NdArray, half?: HalfType): Uint8Array[] {
  const [type, { shape }] = [savedType(array, half), array];
  if (type === "bfloat16") throw new FileError(`${name}: NumPy has no bfloat16. Use .safetensors.`);
  storedLength(name, { type, shape }); // Refuses what no reader would take back.
  const descr = (storedBytesPerElement(type) === 1 ? "|" : "<") + typeCodes[type];
  const tuple = shape.length === 1 ? `(${shape[0]},)` : `(${shape.join(", ")})`;
  const dict = `{'descr': '${descr}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const dictStart = SIGNATURE.length + 4;
  const header = new Uint8Array(Math.ceil((dictStart + dict.length + 1) / ALIGNMENT) * ALIGNMENT);
  const length = header.length - dictStart;
  header.set([...SIGNATURE, 1, 0, length & 0xff, length >> 8]);
  header.set(new TextEncoder().encode(`${dict.padEnd(length - 1)}\n`), dictStart);
  return [header, ...snapshot(array, half)];
}
