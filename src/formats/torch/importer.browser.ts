// In a browser the reader is a chunk of its own, which only pages that meet such a file download.

export function importer(): Promise<typeof import(".")> {
  return import("./index");
}
