#!/usr/bin/env node
// The `gradsmith` command. Results go to stdout; a failure is a message on stderr and exit code 1.

import { createRequire } from "node:module";
import { Command } from "commander";
import { NnlError } from "../formats/nnl/diagnostics";
import { ampCommand } from "./amp";
import { compileCommand } from "./compile";
import { exportCommand } from "./export";
import { importCommand } from "./import";
import { infoCommand } from "./info";
import { inspectCommand } from "./inspect";
import { newCommand } from "./new";
import { runCommand } from "./run";
import { tabularCommand } from "./tabular";
import { testCommand } from "./test";

const manifest: { description: string; version: string } =
  createRequire(__filename)("gradsmith/package.json");

function fail(error: unknown): void {
  const message = error instanceof Error ? error.message : String(error);
  // Editors look for the file and the line at the very start of a diagnostic.
  console.error(error instanceof NnlError ? message : `error: ${message}`);
  process.exitCode = 1;
}

// A reader that has seen enough, such as `head`, closes the pipe. That is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") fail(error);
  process.exit();
});

new Command("gradsmith")
  .description(manifest.description)
  .version(manifest.version)
  .addCommand(infoCommand)
  .addCommand(inspectCommand)
  .addCommand(runCommand)
  .addCommand(importCommand)
  .addCommand(exportCommand)
  .addCommand(compileCommand)
  .addCommand(testCommand)
  .addCommand(newCommand)
  .addCommand(tabularCommand)
  .addCommand(ampCommand)
  .parseAsync()
  .catch(fail);
