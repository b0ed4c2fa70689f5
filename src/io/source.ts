// What the public readers take: a file, or the bytes of one.

import { kindOf } from "../../kernels/base/checks";
import { memorySource, type ByteSource } from "./bytes";
import { toPath, withFile } from "./files";

/** A path, a file URL or the bytes of a file. In a browser, a path is a URL to fetch. */
export type FileOrBytes = string | URL | Uint8Array | ArrayBuffer;

function asBytes(source: unknown): Uint8Array | undefined {
  if (kindOf(source) === "ArrayBuffer") return new Uint8Array(source as ArrayBuffer);
  return kindOf(source) === "Uint8Array" ? (source as Uint8Array) : undefined;
}

/** Opens what the caller of `owner` gave for as long as `read` takes. Bytes have no `path`. */
export function withSource<Result>(
  owner: string,
  source: FileOrBytes,
  read: (source: ByteSource, path?: string) => Promise<Result>,
): Promise<Result> {
  const bytes = asBytes(source);
  if (bytes) return read(memorySource(owner, bytes));
  const path = toPath(owner, source);
  return withFile(path, (file) => read(file, path));
}
