// The XML parts of a workbook's zip archive, and the links between them.

import { posix } from "node:path";
import { FileError } from "../../../../kernels/base/errors";
import { readBytes, type ByteSource } from "../../../io/bytes";
import { messageOf, mismatch, quote } from "../../../io/diagnose";
import { openZipEntry } from "../../../io/zip";
import { listZip, type ZipEntry } from "../../../io/zip-directory";

const PIECE_LENGTH = 2 ** 16;
const MAX_PART_BYTES = 2 ** 31;
const MAX_DEPTH = 64;
/** Of one text or tag. A cell holds 32,767 characters. */
const MAX_RUN_BYTES = 2 ** 24;

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Names come without their namespace's prefix, which differs between the programs that write them. */
export interface Visitor {
  open(name: string, attributes: Attributes, parent?: string): void;
  /** `text` is what stood directly before the closing tag. */
  close?(name: string, text: string, parent?: string): void;
  isDone?(): boolean;
}

export interface Link {
  /** Such as `worksheet` or `styles`. */
  readonly kind: string;
  readonly path: string;
}

export class Archive {
  private constructor(
    readonly source: ByteSource,
    private readonly entries: ReadonlyMap<string, ZipEntry>,
  ) {}

  static async open(source: ByteSource): Promise<Archive> {
    const entries = await listZip(source);
    const pathOf = ({ path }: ZipEntry): string => path.replaceAll("\\", "/").toLowerCase();
    return new Archive(source, new Map(entries.map((entry) => [pathOf(entry), entry])));
  }

  async visit(path: string, visitor: Visitor, maxBytes = MAX_PART_BYTES): Promise<void> {
    const entry = this.entries.get(path.toLowerCase());
    if (!entry)
      throw mismatch(this.source.name, "an .xlsx workbook", `a zip archive without ${quote(path)}`);
    if (entry.size > maxBytes)
      throw mismatch(entry.name, `at most ${maxBytes} bytes`, String(entry.size));
    const parser = new (await import("saxes")).SaxesParser();
    const parents: string[] = [];
    let [text, run] = ["", 0];
    parser.on("opentag", ({ name, attributes }) => {
      const local = name.slice(name.indexOf(":") + 1);
      visitor.open(local, attributes, parents.at(-1));
      if (parents.push(local) > MAX_DEPTH)
        throw mismatch(entry.name, `at most ${MAX_DEPTH} levels`, "more");
      [text, run] = ["", 0];
    });
    parser.on("text", (more) => (text += more));
    parser.on("cdata", (more) => (text += more));
    parser.on("closetag", () => {
      const name = parents.pop() ?? "";
      visitor.close?.(name, text, parents.at(-1));
    });
    parser.on("error", (cause) => {
      throw new FileError(`${entry.name}: cannot read it as XML: ${messageOf(cause)}`, { cause });
    });
    const [stream, decoder] = [openZipEntry(this.source, entry), new TextDecoder()];
    while (stream.remaining > 0) {
      if (visitor.isDone?.()) return;
      const piece = await readBytes(stream, Math.min(PIECE_LENGTH, stream.remaining), "XML");
      if ((run += piece.length) > MAX_RUN_BYTES)
        throw mismatch(entry.name, `at most ${MAX_RUN_BYTES} bytes between tags`, "more");
      parser.write(decoder.decode(piece, { stream: true }));
    }
    parser.close();
  }

  /** The parts that the one at `path` refers to, by their ids. The archive itself is `""`. */
  async linksOf(path: string): Promise<Map<string, Link>> {
    const { dir, base } = posix.parse(path);
    const links = new Map<string, Link>();
    await this.visit(posix.join(dir, "_rels", `${base}.rels`), {
      open(_, { Id, Type = "", Target = "" }) {
        const target = posix.resolve("/", dir, Target).slice(1);
        if (Id) links.set(Id, { kind: posix.basename(Type), path: target });
      },
    });
    return links;
  }
}
