// The text of a file of any length, in whichever encoding it was saved.

import { FileError } from "../../../kernels/base/errors";
import { readUpTo, type ByteSource } from "../../io/bytes";
import { describeContents, mismatch, quote } from "../../io/diagnose";
import { advice } from "./options";

const PIECE_LENGTH = 2 ** 20;
const MAX_EXAMINED_BYTES = 2 ** 30;

/** Among all code pages, a file with few accents would be taken for the wrong one. */
const ENCODINGS = ["ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252"];

/** Text that can be read several times, a piece at a time. */
export type Text = () => AsyncGenerator<string>;

interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

/** The option `encoding` has the web's names, of which iconv-lite lacks a few. */
function webDecoder(encoding: string): Decoder {
  const decoder = new TextDecoder(encoding);
  return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() };
}

async function* decoded(source: ByteSource, decoder: Decoder): AsyncGenerator<string> {
  for (let position = 0; position < source.size; position += PIECE_LENGTH) {
    const piece = decoder.write(Buffer.from(await readUpTo(source, position, PIECE_LENGTH)));
    yield position === 0 ? piece.replace(/^\ufeff+/, "") : piece;
  }
  yield decoder.end() ?? "";
}

/** The first match of `pattern`, with the text around it and its line. */
async function locate(text: Text, pattern: RegExp): Promise<string | undefined> {
  let line = 1;
  for await (const piece of text()) {
    const at = piece.search(pattern);
    line += (at < 0 ? piece : piece.slice(0, at)).split("\n").length - 1;
    if (at < 0) continue;
    const start = Math.max(piece.lastIndexOf("\n", at) + 1, at - 20);
    return `${quote(piece.slice(start, at + 20).split(/[\r\n]/)[0])} on line ${line}`;
  }
  return undefined;
}

export async function openText(
  source: ByteSource,
  given: string | undefined,
  notes: string[],
): Promise<Text> {
  const { name } = source;
  const [{ chardet }, { default: iconv }] = await Promise.all([
    import("jschardet"),
    import("iconv-lite"),
  ]);
  const bytes = await readUpTo(source, 0, MAX_EXAMINED_BYTES);
  const choices = { includeEncodings: ENCODINGS, maxBytes: MAX_EXAMINED_BYTES };
  // The detector would take a header that starts with BMI, for one, for the signature of a picture.
  const examined = bytes.subarray(
    /^[A-Za-z]{2}/.test(String.fromCharCode(bytes[0], bytes[1])) ? 2 : 0,
  );
  const encoding = given ?? chardet.detect(examined, choices).encoding ?? "utf-8";
  const text: Text = () => decoded(source, given ? webDecoder(given) : iconv.getDecoder(encoding));

  const start: string = (await text().next()).value;
  // A few NULs are the padding of fixed-width exports.
  const isBinary = /^[^\r\n]*\0|\0[^\p{L}\p{N}\p{P}\s\0]/u.test(start);
  if (isBinary || /^\s*(?:<[!?a-z]|version https:|$)/i.test(start))
    throw mismatch(name, "a table in CSV, JSON, Parquet or .xlsx", describeContents(bytes));
  const remedy = `give ${advice("encoding", "shift_jis")}`;
  // The replacement character may really be in the file.
  const broken = !Buffer.from(bytes.buffer).includes("\ufffd") && (await locate(text, /\ufffd/));
  if (broken) {
    const problem = `expected text in ${encoding.toUpperCase()}, found ${broken}`;
    throw new FileError(`${name}: ${problem}. Save it as UTF-8, or ${remedy}.`);
  }
  const example = !given && encoding === "Windows-1252" && (await locate(text, /[^\0-\x7f]/));
  if (example)
    notes.push(
      `${name} was read as ${encoding}, which gives ${example}. If that is wrong, ${remedy}.`,
    );
  return text;
}
