// What the sheets of a workbook share: their names, their strings and the formats of their numbers.

import type { ByteSource } from "../../../io/bytes";
import { mismatch } from "../../../io/diagnose";
import { MS_PER_DAY } from "../../tables/arrays";
import { Archive, type Link, type Visitor } from "./archive";

/** What these parts hold stays in the heap. */
const MAX_SHARED_BYTES = 2 ** 28;

const ISO_DATE = "yyyy-mm-dd";
const CLOCK = "hh:mm";

/** The numbered formats that show days or times. Those from 27 on are East Asian and Thai. */
const BUILT_IN: readonly (readonly [first: number, last: number, code: string])[] = [
  [14, 17, ISO_DATE],
  [18, 21, CLOCK],
  [22, 22, ISO_DATE],
  [27, 31, ISO_DATE],
  [32, 33, CLOCK],
  [34, 36, ISO_DATE],
  [45, 45, CLOCK],
  [47, 47, CLOCK],
  [50, 58, ISO_DATE],
  [71, 74, ISO_DATE],
];

/** From a cell's number to what it stands for. */
type Format = (value: number) => string | number;

export interface Sheet {
  readonly name: string;
  readonly path: string;
  readonly isHidden: boolean;
}

export interface Workbook {
  readonly archive: Archive;
  readonly sheets: readonly Sheet[];
  readonly strings: readonly string[];
  /** By a cell's style. */
  readonly formats: readonly (Format | undefined)[];
}

/** Calls `take` with each text in an element `name`, whose runs it joins. Phonetic guides are left out. */
export function richText(
  name: string,
  take: (text: string) => void,
): NonNullable<Visitor["close"]> {
  let runs = "";
  return (closed, text, parent) => {
    if (closed === "t" && parent !== "rPh") runs += text;
    if (closed !== name) return;
    take(
      runs.replace(/_x([\dA-F]{4})_/gi, (_, code: string) =>
        String.fromCharCode(parseInt(code, 16)),
      ),
    );
    runs = "";
  };
}

function timeOf(serial: number, isFrom1904: boolean): string {
  // Excel counts a 29 February 1900, which there never was.
  const days = isFrom1904 ? serial - 24_107 : serial - (serial < 60 ? 25_568 : 25_569);
  return new Date(Math.round(days * MS_PER_DAY)).toJSON()?.slice(0, -1) ?? String(serial);
}

function formatOf(code: string, isFrom1904: boolean): Format | undefined {
  // A code such as a postal one keeps its zeros.
  if (/^0{2,20}$/.test(code))
    return (value) =>
      /^\d+$/.test(String(value)) ? String(value).padStart(code.length, "0") : value;
  // A duration, such as [h]:mm, stays a number of days.
  if (/\[[hms]+\]/i.test(code)) return undefined;
  const letters = code.replace(/"[^"]*"|\[[^[\]]*\]|[\\_*]./g, "");
  // A unit may stand unquoted, as in 0.0 m. A time has zeros only after its seconds.
  if (!/[dmyhs]/i.test(letters) || /standard|[#?]|^[^s0]*0/i.test(letters)) return undefined;
  const isClock = /[hs]/i.test(letters) && !/[dy]/i.test(letters);
  return (value) => {
    const time = timeOf(value, isFrom1904).replace(/\.000$/, "");
    return isClock && value < 1 ? time.slice(11) : time.replace("T00:00:00", "");
  };
}

async function readFormats(
  archive: Archive,
  path: string,
  isFrom1904: boolean,
): Promise<Workbook["formats"]> {
  const custom = new Map<number, string>();
  const ids: number[] = [];
  const open: Visitor["open"] = (name, { numFmtId, formatCode = "" }, parent) => {
    if (name === "numFmt" && parent === "numFmts") custom.set(Number(numFmtId), formatCode);
    if (name === "xf" && parent === "cellXfs") ids.push(Number(numFmtId));
  };
  await archive.visit(path, { open }, MAX_SHARED_BYTES);
  const codeOf = (id: number): string =>
    custom.get(id) ?? BUILT_IN.find(([first, last]) => id >= first && id <= last)?.[2] ?? "";
  const formats = new Map([...new Set(ids)].map((id) => [id, formatOf(codeOf(id), isFrom1904)]));
  return ids.map((id) => formats.get(id));
}

export async function openWorkbook(source: ByteSource): Promise<Workbook> {
  const archive = await Archive.open(source);
  const pathOf = (links: Map<string, Link>, wanted: string): string | undefined =>
    [...links.values()].find(({ kind }) => kind === wanted)?.path;
  const main = pathOf(await archive.linksOf(""), "officeDocument");
  if (!main?.endsWith(".xml"))
    throw mismatch(source.name, "an .xlsx workbook", "another kind of document");
  const links = await archive.linksOf(main);
  const sheets: Sheet[] = [];
  let isFrom1904 = false;
  await archive.visit(main, {
    open(name, attributes) {
      if (name === "workbookPr") isFrom1904 ||= /^(?:1|true)$/.test(attributes.date1904 ?? "");
      if (name !== "sheet") return;
      const [, id = ""] = Object.entries(attributes).find(([key]) => key.endsWith(":id")) ?? [];
      const { kind, path = "" } = links.get(id) ?? {};
      const isHidden = /hidden/i.test(attributes.state ?? "");
      if (kind === "worksheet") sheets.push({ name: attributes.name ?? "", path, isHidden });
    },
  });
  const [shared, styles] = [pathOf(links, "sharedStrings"), pathOf(links, "styles")];
  const strings: string[] = [];
  const close = richText("si", (text) => strings.push(text));
  if (shared) await archive.visit(shared, { open() {}, close }, MAX_SHARED_BYTES);
  const formats = styles ? await readFormats(archive, styles, isFrom1904) : [];
  return { archive, sheets, strings, formats };
}
