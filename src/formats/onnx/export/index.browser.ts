// `onnx.save` in a browser, where the exporter is left out.

import { needsNode } from "../../files.browser";

export const save = needsNode("onnx.save", "a file system");
