// The wording of errors about a file's contents, and a guess at what a wrong file really is.

import { FileError } from "../../kernels/base/errors";

/** How many of a file's first bytes `describeContents` can make use of. */
export const HEAD_LENGTH = 256;

const EXCERPT_LENGTH = 80;

// This format opens with a length, which can look like any of the shorter signatures.
const SAFETENSORS = /^.{4}\0{4}\{/s;
const ZIP = /^PK/;
// Allows the zero bytes of UTF-16, and the byte-order marks of UTF-16 and UTF-8.
const JSON_OBJECT = /^[\s\0\xef\xbb\xbf\xfe\xff]*\{[\s\0]*["}]/;
const LEGACY_CHECKPOINT = /^\x80.(\x95.{8})?\x8a\nl\xfc\x9cF/s;

/** A control character other than white space, or the replacement for bytes that did not decode. */
const NOT_TEXT = /(?!\s)[\p{Cc}\ufffd]/u;

/** What a file is, by its first bytes read as Latin-1. The first match wins. */
const signatures: readonly (readonly [pattern: RegExp, description: string])[] = [
  [/^$/, "an empty file"],
  [/^\0+$/, "zero bytes at its start (was it written to the end?)"],
  [SAFETENSORS, "a safetensors file (loadTensors reads it)"],
  [/^\x93NUMPY/, "a .npy file (loadNpy reads it)"],
  [/^PK.*\/data\.pkl/s, "a PyTorch checkpoint (loadTensors reads it)"],
  [/^PK.*\.npy/s, "a .npz archive (loadTensors reads it)"],
  [startsWith(0x50, 0x4b, 0x03, 0x04), "a zip archive"],
  [startsWith(0x1f, 0x8b), "a gzip file (unpack it first)"],
  [LEGACY_CHECKPOINT, "a PyTorch checkpoint (loadTensors reads it)"],
  [new RegExp(`^\x80[${String.fromCharCode(2, 3, 4, 5)}]`), "a Python pickle"],
  [/^\x89HDF/, "an HDF5 file"],
  [/^GGUF/, "a GGUF file"],
];

const textSignatures: typeof signatures = [
  [/^version https:\/\/git-lfs/, "a Git LFS pointer (`git lfs pull` fetches the real file)"],
  [/^\S*annex\/objects\//, "a git-annex pointer (`git annex get` fetches the real file)"],
  [/^<(!doctype html|html|head|body|!--)/i, "an HTML page (download the raw file, not its page)"],
];

function startsWith(...bytes: number[]): RegExp {
  return new RegExp(`^${String.fromCharCode(...bytes)}`);
}

const opensWith =
  (pattern: RegExp) =>
  (head: Uint8Array): boolean =>
    pattern.test(String.fromCharCode(...head.subarray(0, HEAD_LENGTH)));

export const isSafetensors = opensWith(SAFETENSORS);
export const isZip = opensWith(ZIP);
export const isJson = opensWith(JSON_OBJECT);
export const isLegacyCheckpoint = opensWith(LEGACY_CHECKPOINT);

/** Whether an entry of a zip archive makes the archive a PyTorch checkpoint. */
export function isCheckpointPickle({ path }: { readonly path: string }): boolean {
  return /^([^/]*\/)?data\.pkl$/.test(path);
}

/** The error for a file, or a part of one, that is not as its format says. */
export function mismatch(name: string, expected: string, found: string): FileError {
  return new FileError(`${name}: expected ${expected}, found ${found}.`);
}

/** Text from a file, escaped and cut short to fit in a message. */
export function quote(text: string): string {
  return (
    JSON.stringify(text.slice(0, EXCERPT_LENGTH)) + (text.length > EXCERPT_LENGTH ? "..." : "")
  );
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function decodeText(head: Uint8Array): string {
  const mark = (head[0] << 8) | head[1];
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  // Streaming leaves out a character that the end of `head` cuts in two.
  return new TextDecoder(encoding).decode(head, { stream: true }).trim();
}

/** Says what a file that starts with `head` holds, in words that can follow "found". */
export function describeContents(head: Uint8Array): string {
  const start = head.subarray(0, HEAD_LENGTH);
  const binary = String.fromCharCode(...start);
  const text = decodeText(start);
  const known =
    signatures.find(([pattern]) => pattern.test(binary)) ??
    textSignatures.find(([pattern]) => pattern.test(text));
  if (known) return known[1];
  if (text && !NOT_TEXT.test(text)) return `text that starts ${quote(text)}`;
  const hex = Array.from(start.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0"));
  return `${start.length > 8 ? "data that starts with" : "only the bytes"} ${hex.join(" ")}`;
}
