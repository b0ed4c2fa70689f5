// Reads a model definition from a JSON file.

import { checkDefinition, type DefinitionLimits } from "../../layers/definition/model";
import type { Definition } from "../../layers/definition/parse";
import type { ByteSource } from "../io/bytes";
import { readJson } from "../io/json";

const MAX_FILE_BYTES = 16 * 2 ** 20;

export async function readDefinition(
  source: ByteSource,
  options: DefinitionLimits,
): Promise<Definition> {
  const definition = await readJson(source, MAX_FILE_BYTES, "a model definition");
  checkDefinition(source.name, definition, options);
  return definition as Definition;
}
