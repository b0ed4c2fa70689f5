// The harness's end of a contender: a long-lived process that speaks a line of JSON at a time.
// The other end is serve.ts in Node and workers/serve.py in Python.

import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";

export interface Contender {
  /** A file in bench/workers/, in TypeScript or Python. */
  readonly worker: string;
  /** Added to the job that the worker is given. */
  readonly options?: object;
  /** Added to the environment; `undefined` unsets a variable. */
  readonly env?: NodeJS.ProcessEnv;
  /** Has mpirun start this many copies. Rank 0 speaks for them. */
  readonly ranks?: number;
}

/** A worker's first line: who it is and what it computed, or what it lacks. */
export type Greeting = { label: string; output: number[] } | { missing: string };

export interface Running {
  readonly greeting: Promise<Greeting>;
  /** Repeats the work for about this long, and gives the seconds of one repeat in each slice. */
  takeTurn(seconds: number): Promise<number[]>;
  /** The most memory that has been resident, in bytes, where the system tells (Linux). */
  peakMemory(): number | undefined;
  /** The processor time used so far, likewise. */
  cpuSeconds(): number | undefined;
  stop(): void;
}

/** The program and script that run a file of bench/workers/. */
export function workerCommand(worker: string): [string, string] {
  return worker.endsWith(".py")
    ? [process.env.GRADSMITH_PYTHON || "python3", `bench/workers/${worker}`]
    : [process.execPath, `build/bench/workers/${worker.replace(/\.ts$/, ".mjs")}`];
}

export function threadEnvironment(threads: number): NodeJS.ProcessEnv {
  const names = ["GRADSMITH_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"];
  return { ...process.env, ...Object.fromEntries(names.map((name) => [name, String(threads)])) };
}

function readProcessFile(pid: number | undefined, name: string): string {
  const file = `/proc/${pid}/${name}`;
  return existsSync(file) ? readFileSync(file, "utf8") : "";
}

export function start(contender: Contender, job: object, threads: number): Running {
  const { worker, options, env, ranks } = contender;
  const launcher = ranks ? `mpirun -n ${ranks} --bind-to none --oversubscribe`.split(" ") : [];
  const [program, ...args] = [...launcher, ...workerCommand(worker)];
  const child = spawn(program, [...args, JSON.stringify({ ...job, ...options, threads })], {
    env: { ...threadEnvironment(threads), ...env },
    stdio: ["pipe", "pipe", "inherit"],
  });
  child.stdin.on("error", () => {}); // A worker that died is reported by `receive`.
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();

  async function receive<Message>(): Promise<Message> {
    const line = await lines.next();
    if (line.done) throw new Error(`${worker} ended without an answer`);
    return JSON.parse(line.value);
  }

  return {
    greeting: new Promise((resolve) => {
      child.on("spawn", () => resolve(receive()));
      child.on("error", () =>
        resolve({ missing: `${worker} needs ${program}, which is not there` }),
      );
    }),
    takeTurn(seconds) {
      child.stdin.write(`${seconds}\n`);
      return receive();
    },
    peakMemory() {
      const peak = /VmHWM:\s*(\d+) kB/.exec(readProcessFile(child.pid, "status"));
      return peak ? Number(peak[1]) * 1024 : undefined;
    },
    cpuSeconds() {
      const ticks = readProcessFile(child.pid, "stat").split(") ").at(-1)?.split(" ").slice(11, 13);
      return ticks?.length ? (Number(ticks[0]) + Number(ticks[1])) / 100 : undefined;
    },
    stop: () => void child.kill(),
  };
}
