// Runs the program in a page or a worker, and tries what only Node can do.

import { codegen, loadTensors, nn, nnl, onnx, saveTensors, setBackend, zeros } from "gradsmith";
import { failureOf, run } from "./program.mjs";

async function main() {
  const fetchBytes = async (url) => (await fetch(url)).arrayBuffer();
  const result = await run(`${globalThis.location.origin}/files/`, fetchBytes);
  const model = new nn.ReLU();
  const refusals = [
    () => saveTensors("a.safetensors", { a: zeros([1]) }),
    () => onnx.save(model, "a.onnx"),
    () => nnl.load("a.nnl"),
    () => codegen.build(model),
    () => setBackend("native"),
    () => loadTensors("/index.html"),
  ];
  return { result, refusals: await Promise.all(refusals.map(failureOf)) };
}

globalThis.outcome = main();
