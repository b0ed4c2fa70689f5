// Checks a source file, all but its weights, and gives the network that it describes.

import { formatShape, sizeOf, type Shape } from "../../../../kernels/base/shape";
import { quote } from "../../../io/diagnose";
import type { Report, Span } from "../diagnostics";
import type { Declaration, SourceFile, Written } from "../syntax/tree";
import { checkConfig, checkPreprocessing, spanOf, type Config } from "./config";
import { readFields } from "./fields";
import { isTypeName, layerTypes, Misfit, rulesOf, type Operation } from "./layer-types";
import { checkMemory, measureMemory, type Memory } from "./memory";
import { describeLayer, wire, type Wired } from "./wiring";

export const VERSION = 0.2;

const MAX_ELEMENTS = 2 ** 31 - 1;

export type CheckedLayer = Operation & {
  readonly id: string;
  readonly span: Span;
  readonly inputs: readonly CheckedLayer[];
  /** Of its output, without the batch. */
  readonly shape: Shape;
  /** By their names and in their layouts in a file. */
  readonly weights: Readonly<Record<string, Shape>>;
};

export interface Network {
  readonly name: string;
  readonly version: number;
  readonly config: Config;
  /** Each after its inputs. The first is the input, and the last the output. */
  readonly layers: readonly CheckedLayer[];
  readonly memory: Memory;
  /** The `weights` of the config, if it has any. */
  readonly source: Written<string | null>;
}

function checkVersion(report: Report, { version, name }: SourceFile): void {
  if (!version) {
    const message = `expected a version, found none. It is read as ${VERSION}.`;
    report.add("W002", name, message, `Start the file with: version ${VERSION};`);
  } else if (!(version.value > 0 && version.value <= VERSION)) {
    const message = `expected a version up to ${VERSION}, found ${version.value}.`;
    report.add("E007", version, message, `This reads NNL ${VERSION} and what came before it.`);
  }
}

function readOperation(report: Report, layer: Declaration): Operation | undefined {
  const { value: type } = layer.type;
  if (!isTypeName(type)) {
    const hint = report.suggest(type, Object.keys(layerTypes), "layer types");
    report.add("E000", layer.type, `expected a layer type, found ${quote(type)}.`, hint);
    return undefined;
  }
  const owner = { ...layer.type, name: describeLayer(layer), noun: "parameter" };
  const { fields } = rulesOf(type);
  const settings = readFields(report, { ...owner, code: "E000" }, fields, layer.settings);
  return settings ? ({ type, settings } as Operation) : undefined;
}

function inferLayer(layer: Wired, operation: Operation, inputs: CheckedLayer[]): CheckedLayer {
  const rules = rulesOf(operation.type);
  const shapes = inputs.map(({ shape }) => shape);
  const shape = rules.shape(shapes, operation.settings);
  if (sizeOf(shape) > MAX_ELEMENTS) {
    const expected = `an output of at most ${MAX_ELEMENTS} elements`;
    throw new Misfit(expected, formatShape(shape), "Make this layer, or the input, smaller.");
  }
  const weights = rules.weights?.(shapes[0], operation.settings) ?? {};
  return { ...operation, id: layer.id.value, span: layer.id, inputs, shape, weights };
}

/** A layer after one that does not fit is passed over, since its error would only follow. */
function inferShapes(
  report: Report,
  order: readonly Wired[],
  operations: ReadonlyMap<object, Operation | undefined>,
): CheckedLayer[] {
  const checked = new Map<Wired, CheckedLayer>();
  for (const layer of order) {
    const inputs = layer.inputs.flatMap((input) => checked.get(input) ?? []);
    const operation = operations.get(layer.id);
    if (!operation || inputs.length < layer.inputs.length) continue;
    try {
      checked.set(layer, inferLayer(layer, operation, inputs));
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      report.add(error.code, layer.id, `${describeLayer(layer)} ${error.message}.`, error.hint);
    }
  }
  report.stopOnErrors();
  return [...checked.values()];
}

export function check(report: Report, file: SourceFile): Network {
  checkVersion(report, file);
  const config = checkConfig(report, file) as Config;
  const operations = new Map(file.layers.map((layer) => [layer.id, readOperation(report, layer)]));
  const layers = inferShapes(report, wire(report, file), operations);
  const source = { ...spanOf(file, "weights"), value: config.weights };
  const memory = measureMemory(layers, config);
  if (source.value === null && memory.weights > 0) {
    const message = "the config expects the key weights, found none.";
    report.add("E007", source, message, 'Add a line such as: weights: "./weights";');
  }
  checkPreprocessing(report, file, config, layers[0].shape.at(-1) as number);
  checkMemory(report, file, config, memory);
  report.stopOnErrors();
  const version = file.version?.value ?? VERSION;
  return { name: file.name.value, version, config, layers, memory, source };
}
