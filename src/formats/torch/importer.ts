// Loads the reader on first use.

export async function importer(): Promise<typeof import(".")> {
  // Unlike import(), this finds the file both in the package and where tests run the sources.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require("./index") as typeof import(".");
}
