// Uses each optional peer that needs no server and no device.

import assert from "node:assert/strict";
import { randn, trace } from "gradsmith";
import { graph, line } from "gradsmith/plot";
import { fitTable, readTable } from "gradsmith/tabular";
import { loadImage } from "gradsmith/vision";

const chart = await line([1, 3, 2], { title: "Three steps", width: 200 }).toSVG();
assert.match(chart, /Three steps/);
assert.match(await graph(trace((x) => x.tanh(), [randn([2])])).toSVG(), /tanh/);
assert.deepEqual((await loadImage(Buffer.from(chart), { size: 8 })).tensor.shape, [3, 8, 8]);

const table = await readTable(Array.from({ length: 50 }, (_, x) => ({ x, y: x / 2 })));
const { model } = await fitTable(table, "y", { epochs: 1, progress: false });
assert.equal((await model.predict(table)).rowCount, 50);
