// Hands the page's outcome out of a worker.

import "./page.mjs";

globalThis.outcome.then(globalThis.postMessage, globalThis.reportError);
