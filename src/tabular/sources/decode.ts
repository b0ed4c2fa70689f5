// The text of a file of any length, in whichever encoding it was saved.

import {
  describeContents,
  FileError,
  markedEncoding,
  mismatch,
  quote,
  readUpTo,
  type ByteSource,
} from "../../pack";
import { advice } from "./options";

const PIECE_LENGTH = 2 ** 20;

/** Text that can be read several times, a piece at a time. */
export type Text = () => AsyncGenerator<string>;

async function* decoded(
  source: ByteSource,
  encoding: string,
  fatal = true,
): AsyncGenerator<string> {
  const decoder = new TextDecoder(encoding, { fatal });
  for (let position = 0; position < source.size; position += PIECE_LENGTH) {
    const piece = decoder.decode(await readUpTo(source, position, PIECE_LENGTH), { stream: true });
    yield position === 0 ? piece.replace(/^\ufeff+/, "") : piece;
  }
  yield decoder.decode();
}

/** The first match of `pattern`, with the text around it and its line. */
async function locate(text: AsyncIterable<string>, pattern: RegExp): Promise<string | undefined> {
  let line = 1;
  for await (const piece of text) {
    const at = piece.search(pattern);
    line += (at < 0 ? piece : piece.slice(0, at)).split("\n").length - 1;
    if (at < 0) continue;
    const start = Math.max(piece.lastIndexOf("\n", at) + 1, at - 20);
    return `${quote(piece.slice(start, at + 20).split(/[\r\n]/)[0])} on line ${line}`;
  }
  return undefined;
}

async function isValid(source: ByteSource, encoding: string): Promise<boolean> {
  try {
    for await (const piece of decoded(source, encoding)) void piece;
    return true;
  } catch (error) {
    if (error instanceof FileError) throw error;
    return false;
  }
}

/** What Western text does not have, read as Windows-1252: controls, runs of accents, and UTF-8. */
const NOT_WESTERN = /[\x80-\x9f]|[\xa1-\xff]{4}|[ÂÃ][\xa0-\xbf]|â€/;

export async function openText(
  source: ByteSource,
  given: string | undefined,
  notes: string[],
): Promise<Text> {
  const { name } = source;
  const head = await readUpTo(source, 0, PIECE_LENGTH);
  const isUtf32 = /^(255,254,0,0|0,0,254,255)$/.test(head.subarray(0, 4).join());
  const encoding = given ?? markedEncoding(head);
  const start = new TextDecoder(encoding).decode(head);
  // A few NULs are the padding of fixed-width exports.
  const isBinary = /^[^\r\n]*\0|\0[^\p{L}\p{N}\p{P}\s\0]/u.test(start);
  if (isUtf32 || isBinary || /^\s*(<[!?a-z]|version https:)|^\s*$/i.test(start)) {
    const found = isUtf32 ? "text in UTF-32 (save it as UTF-8)" : describeContents(head);
    throw mismatch(name, "a table in CSV, JSON or Parquet", found);
  }
  if (await isValid(source, encoding)) return () => decoded(source, encoding);

  const isOpen = !given && encoding === "utf-8" && head[0] !== 0xef;
  if (isOpen && !(await locate(decoded(source, "windows-1252"), NOT_WESTERN))) {
    const example = await locate(decoded(source, "windows-1252"), /[^\0-\x7f]/);
    notes.push(`${name} is not UTF-8, and was read as Windows-1252, which gives ${example}.`);
    return () => decoded(source, "windows-1252");
  }
  const place = await locate(decoded(source, encoding, false), /\ufffd/);
  const expected = isOpen ? "UTF-8, UTF-16 or Windows-1252" : encoding.toUpperCase();
  throw new FileError(
    `${name}: expected text in ${expected}, found ${place}. ` +
      `Save it as UTF-8, or give ${advice("encoding", "shift_jis")}.`,
  );
}
