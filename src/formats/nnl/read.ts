// From an NNL file to its module: syntax, checks, weights, build.

import { withFile } from "../../io/files";
import { readText } from "../../io/text";
import { NnlModel } from "./build/model";
import { check, type Network } from "./checks";
import { Report } from "./diagnostics";
import { parse } from "./syntax/parse";
import { readWeights } from "./weights";

const MAX_FILE_BYTES = 4 * 2 ** 20;

/** A file that has passed every check but those of its weights. */
export interface Checked {
  readonly report: Report;
  readonly network: Network;
}

export async function readNetwork(path: string): Promise<Checked> {
  const text = await withFile(path, (file) => readText(file, MAX_FILE_BYTES, "a model in NNL"));
  const report = new Report(path, text);
  return { report, network: check(report, parse(report)) };
}

/** `weights` stands in for the place that the file names. */
export async function buildModel(
  { report, network }: Checked,
  weights?: string,
): Promise<NnlModel> {
  return new NnlModel(network, await readWeights(report, network, weights), report.warnings);
}
