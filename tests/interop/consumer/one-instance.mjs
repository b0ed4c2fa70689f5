// `import` and `require` must give the same names, bound to the same objects.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import * as imported from "gradsmith";

const require = createRequire(import.meta.url);
const required = require("gradsmith");

assert.equal(typeof imported.tensor, "function");
for (const [name, value] of Object.entries(required)) assert.equal(imported[name], value, name);
assert.equal(Object.keys(require.cache).filter((file) => file.includes("tfjs")).length, 0);
