// The `nnl` namespace in a browser. A model's weights are found by listing a folder.

import { needsNode } from "../../io/files.browser";

export const load = needsNode("nnl.load", "a file system");
export const save = needsNode("nnl.save", "a file system");
