// Runs an ONNX file: on the test images if it takes such, or else on made-up inputs.

import { cat, loadMnist, manualSeed, noGrad, ones, onnx, rand, Tensor } from "gradsmith";
import { predictionsOf, serve, type Predictions } from "./fashion";

const VALUES_SHOWN = 4;

/** The sizes that are tried for dynamic axes after the first, until the model takes one. */
const LIKELY_SIZES = [32, 8, 224, 1];

/** A name, a dtype, a shape and the first values. */
export type Row = [string, string, string, string];

/** The inputs come first and alone, so that they show even if the run fails. */
export type OnnxMessage = { inputs: Row[] } | { outputs: Row[]; predictions?: Predictions };

type Input = onnx.Model["inputMetadata"][number];

const report = (message: OnnxMessage) => postMessage(message);
const formatShape = (shape: Input["shape"]) =>
  `[${shape?.map((axis) => axis ?? "?").join(", ") ?? "..."}]`;

/** The shape in which `input` takes one grey 28x28 image, if it does. */
function imageShape({ dtype, shape }: Input): number[] | undefined {
  if (!shape || !dtype?.startsWith("float")) return undefined;
  const axes = shape.slice(1);
  const fits = (sizes: number[]) =>
    sizes.length === axes.length &&
    axes.some((axis) => typeof axis === "number") &&
    axes.every((axis, dim) => typeof axis !== "number" || axis === sizes[dim]);
  return [[1, 28, 28], [28, 28, 1], [28, 28], [784]].find(fits);
}

function madeUp({ name, dtype, shape }: Input, size: number): Tensor {
  if (!dtype || !shape) throw new Error(`The input "${name}" declares no tensor shape to fill.`);
  const sizes = shape.map((axis, dim) => (typeof axis === "number" ? axis : dim ? size : 1));
  return dtype.startsWith("float") ? rand(sizes, { dtype }) : ones(sizes, { dtype });
}

function outputRow([name, value]: [string, unknown]): Row {
  if (!(value instanceof Tensor)) return [name, "", "", value ? "a sequence" : "nothing"];
  const first = [...value.data().slice(0, VALUES_SHOWN)].map((each) =>
    typeof each === "bigint" || Number.isInteger(each) ? each : each.toPrecision(4),
  );
  const more = value.numel() > VALUES_SHOWN ? ", …" : "";
  return [name, value.dtype, formatShape(value.shape), first.join(", ") + more];
}

serve(async ({ file, dataUrl }: { file: File; dataUrl: string }) => {
  const model = await onnx.load(await file.arrayBuffer());
  const inputs = model.inputMetadata;
  const sampleShape = inputs.length === 1 ? imageShape(inputs[0]) : undefined;
  const filling = ({ dtype }: Input) =>
    sampleShape
      ? "test images, from 0 to 1"
      : dtype?.startsWith("float")
        ? "random, from 0 to 1"
        : "ones";
  report({
    inputs: inputs.map((each) => [
      each.name,
      each.dtype ?? "",
      formatShape(each.shape),
      filling(each),
    ]),
  });
  const run = (values: Tensor[]) =>
    noGrad(() => model.run<unknown>(Object.fromEntries(values.map((x, i) => [inputs[i].name, x]))));

  if (!sampleShape) {
    const failures: unknown[] = [];
    for (const size of LIKELY_SIZES) {
      try {
        manualSeed(0);
        const outputs = run(inputs.map((input) => madeUp(input, size)));
        return report({ outputs: Object.entries(outputs).map(outputRow) });
      } catch (error) {
        failures.push(error);
      }
    }
    throw failures[0];
  }
  const { test } = await loadMnist(dataUrl);
  const [{ dtype, shape }] = inputs;
  const batchSize = typeof shape![0] === "number" ? shape![0] : 100;
  const batches = test.images
    .reshape([-1, ...sampleShape])
    .to(dtype!)
    .split(batchSize);
  const whole = batches.filter((batch, i) => i === 0 || batch.shape[0] === batchSize);
  const first = run([whole[0]]);
  const outputs = Object.entries(first).map(outputRow);
  const isScores = (value: unknown) => value instanceof Tensor && value.numel() === 10 * batchSize;
  const name = model.outputNames.find((each) => isScores(first[each]));
  if (name === undefined) return report({ outputs });
  const scores = cat(whole.map((batch) => (run([batch])[name] as Tensor).reshape([-1, 10])));
  report({ outputs, predictions: predictionsOf(scores, test) });
});
