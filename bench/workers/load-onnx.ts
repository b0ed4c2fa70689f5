// Loads an ONNX file, and prints by how many bytes that raised the peak of resident memory.

import { onnx, ready } from "gradsmith";
import { readJob } from "../harness/serve";

await ready();
const before = process.memoryUsage.rss();
await onnx.load(readJob<{ readonly path: string }>().path);
console.log(process.resourceUsage().maxRSS * 1024 - before);
