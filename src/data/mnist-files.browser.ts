// A browser cannot list a folder, so there the four files must have their usual names.

import { FileError } from "../../kernels/base/errors";
import { withFile } from "../io/files";
import { parts, usualNames, type MnistFiles } from "./mnist-names";

/** The smallest file tells whether all of them end in .gz. */
export async function findMnistFiles(directory: string): Promise<MnistFiles> {
  const folder = directory.replace(/\/?$/, "/");
  const failures: Error[] = [];
  for (const ending of [".gz", ""]) {
    const urls = parts.map((part) => [part, folder + usualNames[part] + ending]);
    const files = Object.fromEntries(urls) as MnistFiles;
    try {
      return await withFile(files.testLabels, async () => files);
    } catch (error) {
      failures.push(error as Error);
    }
  }
  throw new FileError(`${failures[0].message} It failed without .gz too.`, { cause: failures[0] });
}
