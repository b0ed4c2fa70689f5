// All access to the file system. The readers and writers of formats know only of bytes.

import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { badArgument } from "../../kernels/base/checks";
import { FileError, GradsmithError } from "../../kernels/base/errors";
import { buffered, type ByteSource, type Chunks } from "./bytes";
import { crc32 } from "./crc32";
import { messageOf, mismatch, quote } from "./diagnose";

// One call to the system moves less than 2 GiB.
const MAX_TRANSFER = 2 ** 30;

/** The file by which huggingface_hub knows its store of shared blobs. */
const STORE_MARKER = ".huggingface-shared-blobs";

const reasons: Readonly<Record<string, string | undefined>> = {
  ENOENT: "there is no such file or folder",
  ENOTDIR: "the path names a file where a folder should be",
  EEXIST: "the path names a file where a folder should be",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
};

/** The last write that was asked for at each absolute path, while it is under way. */
const pendingWrites = new Map<string, Promise<void>>();

function ignore(): undefined {
  return undefined;
}

function asFileError(path: string, action: string, cause: unknown): GradsmithError {
  if (cause instanceof GradsmithError) return cause;
  const reason = reasons[(cause as NodeJS.ErrnoException).code ?? ""] ?? messageOf(cause);
  return new FileError(`${path}: cannot ${action}: ${reason}.`, { cause });
}

// Opening a pipe can hang, and renaming over a device would replace it.
function checkIsFile(path: string, stats: Stats): void {
  if (stats.isFile()) return;
  throw mismatch(path, "a file", stats.isDirectory() ? "a folder" : "a pipe, socket or device");
}

/** The path that the caller of `owner` gave as a string or a file URL. */
export function toPath(owner: string, path: unknown): string {
  if (path instanceof URL || (typeof path === "string" && /^\w{2,}:\/\//.test(path))) {
    try {
      return fileURLToPath(path);
    } catch (error) {
      throw badArgument(owner, `a path or a file URL (${messageOf(error)})`, String(path));
    }
  }
  if (typeof path === "string" && path !== "") return path;
  throw badArgument(owner, "a path or a file URL", path);
}

/** Opens a file for as long as `read` takes. */
export async function withFile<Result>(
  path: string,
  read: (source: ByteSource) => Promise<Result>,
): Promise<Result> {
  const fail = (error: unknown): never => {
    throw asFileError(path, "read it", error);
  };
  const absolute = resolve(path);
  checkIsFile(path, await fs.stat(absolute).catch(fail));
  const file = await fs.open(absolute, "r").catch(fail);
  try {
    // Asked again of the open file, because a save may have replaced the one at the path.
    const { size } = await file.stat().catch(fail);
    const readInto = async (target: Uint8Array, position: number): Promise<void> => {
      for (let done = 0; done < target.length;) {
        const piece = target.subarray(done, done + MAX_TRANSFER);
        const { bytesRead } = await file.read(piece, 0, piece.length, position + done).catch(fail);
        if (bytesRead === 0) throw mismatch(path, `${size} bytes`, "fewer (it is being changed)");
        done += bytesRead;
      }
    };
    return await read(buffered({ name: path, size, readInto }));
  } finally {
    await file.close();
  }
}

export function isInside(folder: string, path: string): boolean {
  const steps = relative(folder, path);
  return !isAbsolute(steps) && steps.split(sep)[0] !== "..";
}

/** The real folder of each step in the chain of symbolic links from `path` to its file. */
async function foldersAlong(path: string): Promise<string[]> {
  const folder = await fs.realpath(dirname(path));
  const target = await fs.readlink(path).catch(ignore);
  if (target === undefined) return [folder];
  // `join` would take a ".." after a link to a folder otherwise than the system does.
  return [folder, ...(await foldersAlong(isAbsolute(target) ? target : folder + sep + target))];
}

/** The store that the repositories of a Hugging Face cache share, if the file at `real` is in one. */
async function storeOf(real: string): Promise<string | undefined> {
  const [store, hash] = [resolve(real, "../.."), basename(real)];
  if (!/^[\da-f]{64}$/.test(hash) || real !== join(store, hash.slice(0, 2), hash)) return undefined;
  return fs.stat(join(store, STORE_MARKER)).then(() => store, ignore);
}

/**
 * Whether two existing files belong to one entry of a download cache, which shows in their symbolic
 * links leading to one folder. A Hugging Face cache may link them on from there to its shared store.
 */
export async function isCachedWith(path: string, other: string): Promise<boolean> {
  const homeOf = async (file: string): Promise<string> => {
    const [real, folders] = [await fs.realpath(file), await foldersAlong(file)];
    const [store, repository] = [await storeOf(real), folders.at(-2)];
    const isShared = repository !== undefined && store === resolve(repository, "../../blobs");
    return isShared ? repository : store ? real : dirname(real);
  };
  return (await homeOf(path)) === (await homeOf(other));
}

/**
 * The real path of `location`, a relative path that is written in the file at `path`. With links
 * followed, it must lie in that file's folder, or in the same entry of a download cache.
 */
export async function besideFile(owner: string, path: string, location: string): Promise<string> {
  const outside = (found: string): FileError =>
    mismatch(owner, "a file inside the model's folder", `${quote(location)}${found}`);
  const folder = dirname(resolve(path));
  const named = resolve(folder, location);
  if (!location || isAbsolute(location) || !isInside(folder, named)) throw outside("");
  const [real, realFolder] = await Promise.all(
    [named, folder].map((each) => fs.realpath(each)),
  ).catch((error) => {
    throw asFileError(owner, `read ${quote(location)}`, error);
  });
  if (isInside(realFolder, real) || (await isCachedWith(path, named))) return real;
  throw outside(", which links to another place");
}

/** The sorted names in a folder. */
export async function listFolder(path: string): Promise<string[]> {
  try {
    return (await fs.readdir(path)).sort();
  } catch (error) {
    throw asFileError(path, "list the folder", error);
  }
}

export async function isFolder(path: string): Promise<boolean> {
  return (await fs.stat(path).catch(ignore))?.isDirectory() ?? false;
}

/** Makes a rename in `folder` outlast a power cut, on the systems that allow it. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await fs.open(folder, "r").catch(ignore);
  await handle?.sync().catch(ignore);
  await handle?.close();
}

/** The file to replace. As with a plain write, a symbolic link is followed, and not overwritten. */
function targetOf(absolute: string): Promise<string> {
  return fs.realpath(absolute).catch(() => absolute);
}

/** The prefix of the temporary files for `target`. It is a hash, since the name may be too long. */
function temporaryPrefix(target: string): string {
  return `.gradsmith-${crc32(new TextEncoder().encode(basename(target))).toString(16)}-`;
}

/**
 * Readies `path` for a file that only this process writes: checks that its folder takes files, and
 * removes what writes to it left behind when their process was killed.
 */
export async function claimFile(path: string): Promise<void> {
  const absolute = resolve(path);
  try {
    const target = await targetOf(absolute);
    const folder = dirname(target);
    await fs.mkdir(folder, { recursive: true });
    await fs.access(folder, fs.constants.W_OK);
    const names = await fs.readdir(folder);
    if (pendingWrites.has(absolute)) return;
    const prefix = temporaryPrefix(target);
    const stale = names.filter((name) => name.startsWith(prefix) && name.endsWith(".tmp"));
    await Promise.all(stale.map((name) => fs.unlink(join(folder, name)).catch(ignore)));
  } catch (error) {
    throw asFileError(path, "write it", error);
  }
}

/** Writes what is to replace the file at `target` beside it, and gives the temporary path. */
async function stage(path: string, target: string, chunks: Chunks): Promise<string> {
  // As with a plain write, a file keeps its permissions.
  const existing = await fs.stat(target).catch(ignore);
  if (existing) checkIsFile(path, existing);
  const folder = dirname(target);
  await fs.mkdir(folder, { recursive: true });
  const temporary = join(folder, `${temporaryPrefix(target)}${crypto.randomUUID()}.tmp`);
  const file = await fs.open(temporary, "wx");
  try {
    try {
      if (existing) await file.chmod(existing.mode & 0o777).catch(ignore);
      await fs.writeFile(file, chunks);
      await file.sync();
    } finally {
      await file.close();
    }
  } catch (error) {
    await fs.unlink(temporary).catch(ignore);
    throw error;
  }
  return temporary;
}

interface Replacement {
  readonly path: string;
  readonly absolute: string;
  readonly chunks: Chunks;
}

async function replaceFiles(
  files: readonly Replacement[],
  whenStaged?: () => Promise<void>,
): Promise<void> {
  const staged: { path: string; target: string; temporary: string }[] = [];
  const failAt = (path: string) => (error: unknown) => {
    throw asFileError(path, "write it", error);
  };
  try {
    for (const { path, absolute, chunks } of files) {
      const target = await targetOf(absolute);
      staged.push({
        path,
        target,
        temporary: await stage(path, target, chunks).catch(failAt(path)),
      });
    }
    await whenStaged?.();
    for (const { path, target, temporary } of staged) {
      await fs.rename(temporary, target).catch(failAt(path));
    }
  } catch (error) {
    await Promise.all(staged.map(({ temporary }) => fs.unlink(temporary).catch(ignore)));
    throw error;
  }
  for (const folder of new Set(staged.map(({ target }) => dirname(target))))
    await syncFolder(folder);
}

/**
 * Like {@link writeAtomically}, by path. No file is replaced until all of them are written, and
 * `whenStaged`, which may save one more file by other means, has succeeded.
 */
export async function writeTogether(
  contents: ReadonlyMap<string, Chunks>,
  whenStaged?: () => Promise<void>,
): Promise<void> {
  const files = Array.from(contents, ([path, chunks]) => ({
    path,
    absolute: resolve(path),
    chunks,
  }));
  const earlier = files.flatMap(({ absolute }) => pendingWrites.get(absolute) ?? []);
  const write = Promise.allSettled(earlier).then(() => replaceFiles(files, whenStaged));
  for (const { absolute } of files) pendingWrites.set(absolute, write);
  try {
    await write;
  } finally {
    for (const { absolute } of files) {
      if (pendingWrites.get(absolute) === write) pendingWrites.delete(absolute);
    }
  }
}

/**
 * Writes a file so that readers see the old one or the new one, never a part. Creates missing
 * folders. Writes to one path take turns, so the last call wins.
 */
export function writeAtomically(path: string, chunks: Chunks): Promise<void> {
  return writeTogether(new Map([[path, chunks]]));
}
