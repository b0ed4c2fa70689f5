#!/usr/bin/env node
// The `gradsmith` command. Results go to stdout; a failure is a message on stderr and exit code 1.

import { createRequire } from "node:module";
import { Command } from "commander";
import { exportCommand } from "./export";
import { infoCommand } from "./info";
import { inspectCommand } from "./inspect";
import { runCommand } from "./run";

const manifest: { description: string; version: string } =
  createRequire(__filename)("gradsmith/package.json");

function fail(error: unknown): void {
  console.error(`error: ${error instanceof Error ? error.message : String(error)}`);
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
  .addCommand(exportCommand)
  .parseAsync()
  .catch(fail);
