// Only what it takes to run inside this repository. With gradsmith installed, Vite needs no settings.

import { fileURLToPath } from "node:url";
import { defineConfig } from "vite";

const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export default defineConfig({
  base: "./",
  publicDir: inRepository("examples/data"),
  resolve: {
    alias: {
      "gradsmith/plot": inRepository("dist/browser/plot.mjs"),
      gradsmith: inRepository("dist/browser/index.mjs"),
    },
  },
  // Vega and Graphviz are large, and load only when something is drawn.
  build: { outDir: inRepository("out/browser"), emptyOutDir: true, chunkSizeWarningLimit: 2000 },
});
