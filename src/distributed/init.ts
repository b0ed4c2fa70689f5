// Joining the job that a launcher started.

import { readFile } from "node:fs/promises";
import { availableParallelism, hostname } from "node:os";
import { getNumThreads, ready, setNumThreads } from "../../kernels/registry";
import { messageOf } from "../io/diagnose";
import { Channel, DistributedError } from "./channel";
import { Group } from "./group";
import { loadMpi } from "./mpi";

let joined: Promise<Group> | undefined;

/** Ranks that may run on the same cores of a host split them evenly. */
async function shareCores(channel: Channel): Promise<void> {
  const status = await readFile("/proc/self/status", "utf8").catch(() => "");
  const place = `${hostname()} ${/^Cpus_allowed_list:.*/m.exec(status)}`;
  const places = channel.gather("init", place);
  const neighbours = [...places.keys()].filter((rank) => places[rank] === place);
  const cores = availableParallelism();
  const extra = Number(neighbours.indexOf(channel.rank) < cores % neighbours.length);
  const share = Math.max(Math.floor(cores / neighbours.length) + extra, 1);
  if (!process.env.GRADSMITH_THREADS) setNumThreads(Math.min(share, getNumThreads()));
}

/** A rank that fails must not wait for the others. The launcher ends them once it is gone. */
function leave(channel: Channel, code: number): void {
  try {
    if (code === 0) channel.close();
    else
      console.error(
        `gradsmith: rank ${channel.rank} of ${channel.size} failed, which ends the job.`,
      );
  } catch (error) {
    console.error(messageOf(error));
    process.exitCode = 1;
  }
}

async function join(): Promise<Group> {
  await ready();
  const { OMPI_COMM_WORLD_SIZE, PMI_SIZE, SLURM_STEP_NUM_TASKS, PMIX_RANK } = process.env;
  const launched = OMPI_COMM_WORLD_SIZE ?? PMI_SIZE ?? SLURM_STEP_NUM_TASKS;
  if (launched === undefined ? PMIX_RANK === undefined : launched === "1")
    return new Group(new Channel(0, 1));
  const mpi = await loadMpi();
  const [rank, size] = mpi.start();
  if (launched !== undefined && size !== Number(launched)) {
    throw new DistributedError(
      `init expects the ${launched} ranks that were launched, but MPI sees ${size}. ` +
        "Use the mpirun that belongs to mpicc, or srun --mpi=pmix.",
    );
  }
  const channel = new Channel(rank, size, mpi);
  process.on("exit", (code) => leave(channel, code));
  await shareCores(channel);
  return new Group(channel);
}

/**
 * Joins the job that `mpirun` or `srun` started, and takes this rank's share of its host's cores.
 * Without a launcher it needs no MPI, and gives a group of one. A process has one group.
 */
export function init(): Promise<Group> {
  return (joined ??= join());
}
