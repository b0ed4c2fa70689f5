// Finds the four files of an MNIST-style data set, under the names that downloads end up with.

import { join } from "node:path";
import { FileError } from "../../kernels/base/errors";
import { isFolder, listFolder } from "../io/files";
import { parts, usualNames, type MnistFiles, type Part } from "./mnist-names";

const NAMES_TO_SHOW = 8;

function isSpellingOf(part: Part, name: string): boolean {
  const usual = name
    .toLowerCase()
    .replace(/\.gz$/, "")
    .replace(/[._]/g, "-")
    .replace(/^test-/, "t10k-");
  return usual === usualNames[part];
}

/** Looks in `folder`, and in the namesake folder that some unzippers put each file in. */
async function findPart(part: Part, folder: string, nested = false): Promise<string | undefined> {
  const names = (await listFolder(folder)).filter((name) => isSpellingOf(part, name));
  // The shortest first: an unpacked file reads faster than its .gz.
  for (const name of names.sort((a, b) => a.length - b.length)) {
    const path = join(folder, name);
    if (!(await isFolder(path))) return path;
    const inner = nested ? undefined : await findPart(part, path, true);
    if (inner) return inner;
  }
  return undefined;
}

interface Search {
  readonly folder: string;
  readonly found: Partial<MnistFiles>;
  readonly missing: readonly Part[];
}

async function search(folder: string): Promise<Search> {
  const found: Partial<Record<Part, string>> = {};
  for (const part of parts) found[part] = await findPart(part, folder);
  return { folder, found, missing: parts.filter((part) => !found[part]) };
}

/** The folders that torchvision would have made: `raw`, else each `<data set>/raw`. */
async function rawFolders(directory: string): Promise<string[]> {
  const names = await listFolder(directory);
  const own = names.filter((name) => name.toLowerCase() === "raw");
  const candidates = own.length > 0 ? own : names.map((name) => join(name, "raw"));
  const folders: string[] = [];
  for (const candidate of candidates) {
    if (await isFolder(join(directory, candidate))) folders.push(join(directory, candidate));
  }
  return folders;
}

async function missingFilesError({ folder, missing }: Search): Promise<FileError> {
  const names = await listFolder(folder);
  const more = names.length > NAMES_TO_SHOW ? ` and ${names.length - NAMES_TO_SHOW} more` : "";
  const contents = names.length > 0 ? names.slice(0, NAMES_TO_SHOW).join(", ") + more : "nothing";
  return new FileError(
    `${folder}: cannot find ${missing.map((part) => usualNames[part]).join(", ")}. ` +
      `Looked with and without .gz, in any letter case, with "." or "_" for "-" and "test" for ` +
      `"t10k", here, in raw/ and in a folder named after the file. The folder holds ${contents}.`,
  );
}

/** All four come from one folder, so that two data sets are never mixed. */
export async function findMnistFiles(directory: string): Promise<MnistFiles> {
  const searches = [await search(directory)];
  if (searches[0].missing.length > 0) {
    for (const folder of await rawFolders(directory)) searches.push(await search(folder));
  }
  const complete = searches.filter(({ missing }) => missing.length === 0);
  if (complete.length === 1) return complete[0].found as MnistFiles;
  if (complete.length > 1) {
    const folders = complete.map(({ folder }) => folder).join(", ");
    throw new FileError(`${directory}: holds several data sets. Name one of ${folders}.`);
  }
  throw await missingFilesError(searches.sort((a, b) => a.missing.length - b.missing.length)[0]);
}
