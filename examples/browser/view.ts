// What both panels draw with. Strings become text nodes, so no name in a file can become markup.

import type { Predictions } from "./fashion";

const CLASSES = "T-shirt,trouser,pullover,dress,coat,sandal,shirt,sneaker,bag,ankle boot".split(
  ",",
);

/** Where Vite serves examples/data. */
export const DATA_URL = new URL("fashion-mnist/", document.baseURI).href;

export function find<Kind extends HTMLElement>(selector: string): Kind {
  return document.querySelector<Kind>(selector)!;
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  ...children: (Node | string)[]
) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export function say(status: HTMLElement, text: string, { failed = false } = {}): void {
  status.textContent = text;
  status.classList.toggle("failed", failed);
}

/** Sends `request` to `worker`, and hands its messages to `receive`, or its failure to `fail`. */
export function ask<Message extends object>(
  worker: Worker,
  request: object,
  receive: (message: Message) => void,
  fail: (reason: string) => void,
): Worker {
  worker.onmessage = ({ data }) => ("error" in data ? fail(data.error) : receive(data));
  worker.onerror = ({ message }) => fail(message ?? "The worker could not start.");
  worker.postMessage(request);
  return worker;
}

function picture(pixels: number[]): HTMLCanvasElement {
  const canvas = Object.assign(element("canvas"), { width: 28, height: 28 });
  const rgba = pixels.flatMap((pixel) => [255 * pixel, 255 * pixel, 255 * pixel, 255]);
  canvas.getContext("2d")!.putImageData(new ImageData(Uint8ClampedArray.from(rgba), 28), 0, 0);
  return canvas;
}

export function predictionTiles({ correct, count, samples }: Predictions): HTMLElement[] {
  const figures = samples.map(({ pixels, predicted, label }) => {
    const caption = element("figcaption", CLASSES[predicted] ?? `class ${predicted}`);
    if (predicted !== label) caption.append(element("small", `is ${CLASSES[label]}`));
    const className = predicted === label ? "right" : "wrong";
    return Object.assign(element("figure", picture(pixels), caption), { className });
  });
  return [
    element("h3", `${correct} of ${count} test images right`),
    Object.assign(element("div", ...figures), { className: "tiles" }),
  ];
}
