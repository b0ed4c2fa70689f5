// `gradsmith info`: what would run a model here, and why it is not the addon, if it is not.

import { Command } from "commander";

export const infoCommand = new Command("info")
  .description("show the backend, instruction set and threads, and why the addon is not in use")
  .action(printInfo);

async function printInfo(): Promise<void> {
  // Loaded here so that --help works whatever state the backends are in.
  const { backendInfo, defaultBackend, setBackend } = await import("../../kernels/registry");
  // ready() would warn of a missing addon, which the last line here explains.
  await setBackend(defaultBackend());
  const { backend, isa, threads, nativeProblem } = backendInfo();
  console.log(`backend: ${backend}`);
  if (isa) console.log(`instruction set: ${isa}`);
  console.log(`threads: ${threads}`);
  if (backend !== "native") {
    console.log(`addon not in use: ${nativeProblem ?? `GRADSMITH_BACKEND selects ${backend}`}`);
  }
}
