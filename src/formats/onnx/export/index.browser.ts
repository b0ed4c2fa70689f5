// `onnx.save` in a browser, where the exporter is left out.

import { needsNode } from "../../../io/files.browser";

export const save = needsNode("onnx.save", "a file system");
