// In a browser the importer is a chunk of its own, which only pages that use it download.

export function importer(): Promise<typeof import("./read")> {
  return import("./read");
}
