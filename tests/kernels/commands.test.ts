// No JavaScript value given to the addon may crash the process. Each case is a valid command, spoilt.
//
// GRADSMITH_TEST_RUNS is the number of commands for each kernel, and GRADSMITH_TEST_SEED picks others.

import fc from "fast-check";
import seedrandom from "seedrandom";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { bytesOf } from "../../kernels/base/dtype";
import { nativeInfo, setNativeIsa, setNativeThreads } from "../../kernels/native";
import { getAddon } from "../../kernels/native/addon";
import { CommandList } from "../../kernels/native/command-list";
import { lowerings } from "../../kernels/native/lower";
import type { Lowering } from "../../kernels/native/lower/command";
import { byteSizeOf } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { succeed } from "../support/process";
import type { Case } from "./case";
import { generators } from "./cases";
import { Draw } from "./draw";

const test = suite("commands");

const runs = Number(process.env.GRADSMITH_TEST_RUNS ?? 8);
const seed = Number(process.env.GRADSMITH_TEST_SEED ?? 1);
const MUTANTS_PER_COMMAND = 24;
const MAX_BYTES = 1 << 16;
const HEADER_LENGTH = 4;

/** A command as the addon takes it. */
interface Call {
  readonly type: string;
  numbers: number[];
  buffers: unknown[];
}

function callsFor(name: KernelName, { inputs, outputs, attrs }: Case): Call[] {
  const commands = (lowerings[name] as Lowering<object>)(inputs, outputs, attrs) ?? [];
  return commands.flatMap((command) => {
    const [list, buffers] = [new CommandList(), []];
    list.push(command, (operand, places) => {
      const input = inputs.find((each) => each === operand);
      const bytes = input ? bytesOf(input.values).slice() : new Uint8Array(byteSizeOf(operand));
      places.addAll([buffers.push(bytes) - 1, 0, bytes.length]);
    });
    if (buffers.some(({ length }) => length > MAX_BYTES)) return [];
    const numbers = [...list.encoded.values.subarray(0, list.encoded.length)];
    return { type: command.name, numbers, buffers };
  });
}

function validCalls(): Call[] {
  return (Object.keys(lowerings) as KernelName[]).flatMap((name) =>
    fc
      .sample(fc.gen(), { numRuns: runs, seed, unbiased: true })
      .flatMap((generate) => callsFor(name, generators[name](new Draw(generate)))),
  );
}

/** Whether the addon ran the command. The only other way out is an error. */
function isAccepted({ numbers, buffers }: Call): boolean {
  try {
    const failed = getAddon().run(new Float64Array(numbers), numbers.length, ...(buffers as []));
    assert.ok(Number.isInteger(failed) && failed >= -1);
    return true;
  } catch (error) {
    if (error instanceof RangeError) return false;
    throw error;
  }
}

function detached(length: number): Uint8Array {
  const array = new Uint8Array(length);
  structuredClone(array, { transfer: [array.buffer] });
  return array;
}

// Small, or else too large to pass: with an empty buffer, a size in between is a valid, long loop.
// prettier-ignore
const hardNumbers = [
  0, 0, 0, 1, 1, 2, 3, 7, 16, 17, 65, -0, -1, -2, 0.5, NaN, Infinity, -Infinity, 2 ** 40 + 1,
  -(2 ** 40), 2 ** 53, -(2 ** 53), 2 ** 63, -(2 ** 63), 1e308,
];
// prettier-ignore
const nonArrays = [
  undefined, null, 1, NaN, 1n, "text", true, Symbol(), [1, 2], { length: 8 }, () => 0,
  new ArrayBuffer(64), new DataView(new ArrayBuffer(64)), new Proxy(new Float64Array(8), {}),
  Object.create(Float64Array.prototype),
];

let random = seedrandom.alea(String(seed));
const below = (limit: number) => Math.floor(random() * limit);
const pick = <Item>(items: readonly Item[]) => items[below(items.length)];

/** Swaps a buffer, and declares its true length, so that the command's own checks must notice. */
function replaceBuffer(call: Call, replace: (old: Uint8Array) => Uint8Array): void {
  const i = below(call.buffers.length);
  const old = call.buffers[i] as Uint8Array;
  if (old.length === 0) return;
  const buffer = (call.buffers[i] = replace(old));
  if (below(4) > 0) call.numbers[HEADER_LENGTH + 3 * i + 2] = buffer.length;
}

function changeOperand({ numbers, buffers }: Call, change: (old: number) => number): void {
  const first = HEADER_LENGTH + 3 * buffers.length;
  const i = first + below(numbers.length - first);
  numbers[i] = change(numbers[i]);
}

const mutations: ((call: Call) => unknown)[] = [
  (call) => changeOperand(call, () => 0),
  (call) => changeOperand(call, () => pick(hardNumbers)),
  (call) => changeOperand(call, (old) => old + 1),
  (call) => changeOperand(call, (old) => old - 1),
  (call) => changeOperand(call, (old) => old * pick([2, -1, 16])),
  ({ numbers }) => (numbers[below(numbers.length)] = pick(hardNumbers)),
  ({ numbers }) => (numbers[0] = below(getAddon().commands.length + 1)),
  ({ numbers }) => (numbers[1] = 1 - numbers[1]),
  ({ numbers }) => (numbers.pop(), (numbers[3] -= below(2))),
  ({ numbers }) => (numbers.push(pick(hardNumbers)), (numbers[3] += below(2))),
  (call) => replaceBuffer(call, (old) => old.slice(0, -pick([1, 4, 8, old.length]))),
  (call) => replaceBuffer(call, (old) => new Uint8Array(old.length + 8).subarray(1 + below(7))),
  (call) => replaceBuffer(call, () => pick(call.buffers) as Uint8Array),
  (call) => replaceBuffer(call, (old) => detached(old.length)),
  (call) => replaceBuffer(call, (old) => old.map(() => below(256))),
];

let known: Call[] | undefined;
const calls = () => (known ??= validCalls());

function onEveryVariant(work: () => void): void {
  const { isa, isas, threads } = nativeInfo();
  try {
    isas.forEach((each, i) => {
      setNativeIsa(each);
      setNativeThreads(i === isas.length - 1 ? 3 : 1);
      work();
    });
  } finally {
    setNativeIsa(isa);
    setNativeThreads(threads);
  }
}

test("the generated C is that of the descriptions", async () => {
  await succeed(process.execPath, ["scripts/generate-commands.js", "--check"]);
});

test("a command is refused if a buffer is smaller than its sizes need", () => {
  // The other commands read arrays through strides or offsets, and may not reach their ends.
  for (const call of calls().filter(
    ({ type }) => !/^(copy|matmul|reduce|attention|.*[Mm]ap)$/.test(type),
  )) {
    (call.buffers as Uint8Array[]).forEach(({ length }, i) => {
      const numbers = call.numbers.with(HEADER_LENGTH + 3 * i + 2, length - 1);
      assert.not.ok(isAccepted({ ...call, numbers }), `buffer ${i} of ${call.type}`);
    });
  }
});

test("the unspoilt commands are of every type, and are accepted", () => {
  const types = new Set(calls().map(({ type }) => type));
  assert.equal([...types].sort(), [...getAddon().commands].sort());
  for (const call of calls()) assert.ok(isAccepted(call), `${call.type}: ${call.numbers}`);
});

test("a spoilt command runs or throws", () => {
  random = seedrandom.alea(String(seed));
  const counts = { accepted: 0, refused: 0 };
  onEveryVariant(() => {
    for (const { type, numbers, buffers } of calls()) {
      for (let i = 0; i < MUTANTS_PER_COMMAND; i++) {
        const mutant = { type, numbers: [...numbers], buffers: [...buffers] };
        for (let left = 1 + below(3); left > 0; left--) pick(mutations)(mutant);
        counts[isAccepted(mutant) ? "accepted" : "refused"]++;
      }
    }
  });
  // Both the checks and the kernels behind them were reached.
  assert.ok(Math.min(counts.accepted, counts.refused) > calls().length, JSON.stringify(counts));
});

test("a window may have any stride, dilation or padding that 32 bits hold", () => {
  const isWindow = ({ type, buffers }: Call) =>
    /^(conv|maxPool)/.test(type) && (buffers as Uint8Array[]).every(({ length }) => length > 0);
  let accepted = 0;
  onEveryVariant(() => {
    for (const call of calls().filter(isWindow)) {
      for (let i = HEADER_LENGTH + 3 * call.buffers.length; i < call.numbers.length; i++) {
        for (const large of [2 ** 24, 2 ** 31 - 1]) {
          accepted += Number(isAccepted({ ...call, numbers: call.numbers.with(i, large) }));
        }
      }
    }
  });
  assert.ok(accepted > 0);
});

test("a command is refused if its buffers are detached, or shorter than it declares", () => {
  for (const call of calls()) {
    (call.buffers as Uint8Array[]).forEach((buffer, i) => {
      if (buffer.length === 0) return;
      for (const short of [buffer.subarray(0, -1), detached(buffer.length)]) {
        assert.not.ok(isAccepted({ ...call, buffers: call.buffers.with(i, short) }), call.type);
      }
    });
  }
});

test("a command may write over the list that holds it", () => {
  for (const { numbers, buffers } of calls()) {
    const list = new Float64Array(2 * numbers.length + MAX_BYTES / 8);
    list.set([...numbers, ...numbers]);
    try {
      getAddon().run(list, 2 * numbers.length, ...(buffers.with(-1, list) as []));
    } catch (error) {
      assert.instance(error, RangeError);
    }
  }
});

test("run refuses what is not a typed array, and a length outside the list", () => {
  const run = getAddon().run as (...values: unknown[]) => number;
  const list = new Float64Array(8);
  assert.is(run(list, 0), -1);
  assert.throws(() => run(), /run expects/);
  assert.throws(() => run(list), /run expects/);
  for (const value of nonArrays) {
    assert.throws(() => run(value, 0), /run expects/);
    assert.throws(() => run(list, 0, value), /run expects/);
    assert.throws(() => getAddon().misalignment(value), /misalignment expects/);
  }
  for (const bytes of [-1, NaN, 2 ** 31, "4", null])
    assert.throws(() => getAddon().announceMemory(bytes as number), /announceMemory expects/);
  for (const other of [new Float32Array(8), new BigInt64Array(8), detached(64)]) {
    assert.throws(() => run(other, 4), /run expects/);
  }
  for (const length of [-1, 9, NaN, Infinity, 2 ** 63, "4", 4n, null, {}]) {
    assert.throws(() => run(list, length), /run expects/);
  }
});

test("configure refuses all but an instruction set and a thread count", () => {
  const { isas, maxThreads } = getAddon();
  const configure = getAddon().configure as (...values: unknown[]) => void;
  assert.throws(() => configure(), /configure expects/);
  for (const value of [...nonArrays.filter((other) => other !== 1), -1, Infinity, 2 ** 32]) {
    assert.throws(() => configure(value, 1), /configure expects/);
    assert.throws(() => configure(0, value), /configure expects/);
  }
  assert.throws(() => configure(isas.length, 1), /configure expects/);
  for (const threads of [0, 0.5, maxThreads + 1]) {
    assert.throws(() => configure(0, threads), /configure expects/);
  }
});

test.run();
