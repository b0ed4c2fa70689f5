// Shows what an ONNX file takes and gives.

import type { OnnxMessage, Row } from "./onnx.worker";
import { ask, DATA_URL, element, find, predictionTiles, say } from "./view";

const [status, result] = [find("#onnx-status"), find("#onnx-result")];
let worker: Worker | undefined;

function table(title: string, rows: Row[]): HTMLElement[] {
  const row = (tag: "th" | "td", cells: Row) =>
    element("tr", ...cells.map((cell) => element(tag, cell)));
  const head = row("th", ["name", "dtype", "shape", "values"]);
  return [element("h3", title), element("table", head, ...rows.map((cells) => row("td", cells)))];
}

export function showModel(file: File | undefined): void {
  if (!file) return;
  worker?.terminate();
  result.replaceChildren();
  say(status, `Running ${file.name}…`);
  worker = ask<OnnxMessage>(
    new Worker(new URL("./onnx.worker.ts", import.meta.url), { type: "module" }),
    { file, dataUrl: DATA_URL },
    (message) => {
      if ("inputs" in message) return result.append(...table("Inputs", message.inputs));
      result.append(...table("Outputs", message.outputs));
      if (message.predictions) result.append(...predictionTiles(message.predictions));
      say(status, `Ran ${file.name}.`);
    },
    (reason) =>
      say(status, `Cannot run ${file.name}: ${reason.replace(/^onnx\.load: /, "")}`, {
        failed: true,
      }),
  );
}
