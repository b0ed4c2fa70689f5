// Text files as people save them: in UTF-8 or UTF-16, with or without a BOM, with any line ends.

import { FileError } from "../../kernels/base/errors";
import { readUpTo, type ByteSource } from "./bytes";
import { describeContents, HEAD_LENGTH, mismatch } from "./diagnose";

/** The error for a place in a text. Lines and columns count from 1. */
export function errorAt(name: string, text: string, offset: number, message: string): FileError {
  const before = text.slice(0, offset);
  const line = before.length - before.replaceAll("\n", "").length + 1;
  const column = offset - before.lastIndexOf("\n");
  return new FileError(`${name}: line ${line}, column ${column}: ${message}`);
}

/** Without a byte-order mark, UTF-16 shows by the zero half of an ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return "utf-16be";
  return "utf-8";
}

const withLineFeeds = (text: string): string =>
  text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");

/** The text in `bytes`, without a byte-order mark and with `\n` for every line end. */
export function decodeText(name: string, bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  const text = withLineFeeds(new TextDecoder(encoding).decode(bytes));
  if (text.includes("\0")) throw mismatch(name, "text in UTF-8 or UTF-16", describeContents(bytes));
  if (!text.includes("\ufffd")) return text;
  try {
    // The replacement character may really be in the file.
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text;
  } catch {
    const problem = `this is not ${encoding.toUpperCase()}, and a code page cannot be guessed.`;
    throw errorAt(name, text, text.indexOf("\ufffd"), `${problem} Save the file as UTF-8.`);
  }
}

/**
 * Reads and decodes all of `source`, unless it is longer than `maxBytes`. Nothing, a web page or a
 * Git LFS pointer is what a failed download leaves, and is refused as not being the `kind` expected.
 */
export async function readText(
  source: ByteSource,
  maxBytes: number,
  kind: string,
): Promise<string> {
  const { name, size } = source;
  if (size > maxBytes) throw mismatch(name, `at most ${maxBytes} bytes`, String(size));
  const text = decodeText(name, await readUpTo(source, 0, size));
  if (!/^(\s*$|\s*<|version https:)/.test(text)) return text;
  const head = new TextEncoder().encode(text.trim().slice(0, HEAD_LENGTH));
  throw mismatch(name, kind, describeContents(head));
}
