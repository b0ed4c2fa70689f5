// Loads the importer on first use.

export async function importer(): Promise<typeof import("./read")> {
  // Unlike import(), this finds the file both in the package and where tests run the sources.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require("./read") as typeof import("./read");
}
