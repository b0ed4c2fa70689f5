// Files in a browser: a path is a URL that is fetched, and nothing can be written.

import { badArgument } from "../../kernels/base/checks";
import { FileError } from "../../kernels/base/errors";
import { memorySource } from "./bytes";
import { messageOf, mismatch, quote } from "./diagnose";
import type * as files from "./files";

/** Downloads last until no file is open, since a model opens its external data for each tensor. */
const downloads = new Map<string, Promise<Uint8Array>>();
let openFiles = 0;

export const toPath: typeof files.toPath = (owner, path) => {
  if (path instanceof URL || (typeof path === "string" && path !== "")) return String(path);
  throw badArgument(owner, "a URL", path);
};

async function download(url: string): Promise<Uint8Array> {
  const unreadable = (reason: string, cause?: unknown): FileError =>
    new FileError(`${url}: cannot read it: ${reason}.`, { cause });
  const fail = (error: unknown): never => {
    throw unreadable(
      `in a browser a path is a URL, and fetching it failed (${messageOf(error)})`,
      error,
    );
  };
  const response = await fetch(url).catch(fail);
  const isPage = response.headers.get("content-type")?.startsWith("text/html");
  if (response.ok && !isPage) return new Uint8Array(await response.arrayBuffer().catch(fail));
  // A development server answers with its front page for whatever it lacks.
  const answer = response.ok ? "a web page" : `status ${response.status}`;
  const isMissing = response.ok || response.status === 404;
  throw unreadable(
    `in a browser a path is a URL, and the server answered with ${answer}`,
    isMissing ? { code: "ENOENT" } : undefined,
  );
}

export const withFile: typeof files.withFile = async (path, read) => {
  const bytes = downloads.get(path) ?? download(path);
  downloads.set(path, bytes);
  openFiles++;
  try {
    return await read(memorySource(path, await bytes));
  } finally {
    if (--openFiles === 0) downloads.clear();
  }
};

export const besideFile: typeof files.besideFile = async (owner, path, location) => {
  if (/^(blob|data):/i.test(path)) {
    throw new FileError(
      `${owner} is in an external file. Load the model from its folder's server.`,
    );
  }
  const steps = location.split(/[/\\]/);
  if (steps.includes("") || steps.includes("..")) {
    throw mismatch(owner, "a file inside the model's folder", quote(location));
  }
  const [address] = path.split(/[?#]/);
  return address.slice(0, address.lastIndexOf("/") + 1) + steps.map(encodeURIComponent).join("/");
};

/** Stands in for a public function that only Node can run. */
export function needsNode(owner: string, need: string): () => Promise<never> {
  return async () => {
    throw new FileError(`${owner} needs ${need}, which a browser lacks. Run it under Node.`);
  };
}

export const claimFile: typeof files.claimFile = (path) =>
  needsNode(`${path}: saving it`, "a file system")();

export const writeAtomically: typeof files.writeAtomically = claimFile;

export const isFolder: typeof files.isFolder = async () => false;

export const listFolder: typeof files.listFolder = async () => [];
