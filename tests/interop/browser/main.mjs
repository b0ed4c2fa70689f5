// All that a page may hold at once: the core, a worker with its own, and plots without their peers.
/* global Worker */

import { tensor } from "gradsmith";
import { line } from "gradsmith/plot";
import "./page.mjs";
import { failureOf } from "./program.mjs";

globalThis.draw = () => failureOf(() => line(tensor([1, 2, 3])).toSVG());

globalThis.inWorker = () =>
  new Promise((resolve, reject) => {
    const worker = new Worker(new URL("./worker.mjs", import.meta.url), { type: "module" });
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = ({ message }) => reject(new Error(message));
  });
