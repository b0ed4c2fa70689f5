// The `codegen` namespace in a browser.

import { needsNode } from "../io/files.browser";

export const build = needsNode("codegen.build", "a C compiler");
export const save = needsNode("codegen.save", "a file system");
