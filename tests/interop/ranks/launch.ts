// How tests start ranks: on this host, with nothing but shared memory and loopback between them.

import { probe } from "../peers";

export const hasMpi = () =>
  probe("mpirun", ["--version"], "Install openmpi-bin and libopenmpi-dev.") !== undefined;

/** Open MPI asks for these in a container that runs as root. */
export const MPI_ENV =
  process.getuid?.() === 0
    ? { OMPI_ALLOW_RUN_AS_ROOT: "1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: "1" }
    : {};

export function mpiArguments(ranks: number, transport: "vader" | "tcp" = "vader"): string[] {
  const settings = {
    pml: "ob1",
    btl: `${transport},self`,
    btl_tcp_if_include: "lo",
    oob_tcp_if_include: "lo",
  };
  return [
    ...["-n", String(ranks), "--oversubscribe", "--bind-to", "none"],
    ...Object.entries(settings).flatMap((setting) => ["--mca", ...setting]),
  ];
}
