// Reads Python's pickles as data. Where Python would import a name or call it, this only notes so.

import type { FileError } from "../../kernels/base/errors";
import { viewOf } from "../io/bytes";
import { mismatch } from "../io/diagnose";

const MAX_PROTOCOL = 5;
const MAX_OPERATIONS = 10_000_000;
const MAX_OBJECTS = 2_000_000;
const MAX_INTEGER_BYTES = 4096;
const MAX_LINE_LENGTH = 4096;
const KEPT_NAME_LENGTH = 128;

/** A name that Python would import, such as `collections.OrderedDict`. */
export class Global {
  constructor(readonly name: string) {}
}

/** A reference to something that is stored outside the pickle. */
export class Persistent {
  constructor(readonly id: Pickled) {}
}

/** A call that Python would make, and what it would then put into the result. */
export class Call {
  state: Pickled = null;
  readonly items: Pickled[] = [];
  readonly entries: [key: Pickled, value: Pickled][] = [];

  constructor(
    readonly callee: Pickled,
    readonly args: readonly Pickled[],
    /** Whether the call is to a class's `__new__`. */
    readonly isNew = false,
  ) {}
}

/** Lists, tuples and sets are arrays. A dict is a call of `builtins.dict`. There may be cycles. */
export type Pickled =
  null | boolean | number | bigint | string | Uint8Array | Pickled[] | Global | Persistent | Call;

const DICT = new Global("builtins.dict");
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** Reads pickles that follow one another in `bytes`. */
export class Unpickler {
  position = 0;
  /** Whether reading failed for want of more bytes. */
  ranOut = false;
  /** Every reference so far, wherever it is in its pickle. */
  readonly persistent: Persistent[] = [];
  private readonly view: DataView;
  private readonly memo = new Map<number, Pickled>();
  private stack: Pickled[] = [];
  private marks: number[] = [];
  private operations = 0;
  private objects = 0;

  /** `ending` says why there are no more bytes, should a pickle need more. */
  constructor(
    private readonly name: string,
    private readonly bytes: Uint8Array,
    private readonly ending = "its end (the file is truncated)",
  ) {
    this.view = viewOf(bytes);
  }

  /** The value of the next pickle. */
  read(): Pickled {
    this.memo.clear();
    [this.stack, this.marks] = [[], []];
    for (let code; (code = String.fromCharCode(this.uint(1))) !== ".";) {
      if (++this.operations > MAX_OPERATIONS) throw this.tooMany(MAX_OPERATIONS, "operations");
      const made = this.constant(code);
      const value = made === undefined ? this.compound(code) : made;
      if (value === undefined) {
        this.rearrange(code);
        continue;
      }
      if (typeof value === "object" && value !== null && ++this.objects > MAX_OBJECTS) {
        throw this.tooMany(MAX_OBJECTS, "objects");
      }
      this.stack.push(value);
    }
    return this.pop();
  }

  /** The value of an operation that needs nothing from the stack. */
  private constant(code: string): Pickled | undefined {
    // prettier-ignore
    switch (code) {
      case "N": return null;
      case "\x88": return true;
      case "\x89": return false;
      case "K": return this.uint(1);
      case "M": return this.uint(2);
      case "J": return this.view.getInt32(this.skip(4), true);
      case "\x8a": return this.long(this.uint(1));
      case "\x8b": return this.long(this.uint(4));
      case "I": case "L": return this.decimal();
      case "G": return this.view.getFloat64(this.skip(8));
      case "\x8c": case "U": return utf8.decode(this.take(this.uint(1)));
      case "X": case "T": return utf8.decode(this.take(this.uint(4)));
      case "\x8d": return utf8.decode(this.take(this.uint(8)));
      case "C": return this.take(this.uint(1));
      case "B": return this.take(this.uint(4));
      case "\x8e": case "\x96": return this.take(this.uint(8));
      case ")": case "]": case "\x8f": return [];
      case "}": return new Call(DICT, []);
      case "c": return this.global();
      case "\x82": return new Global(`extension ${this.uint(1)}`);
      case "\x83": return new Global(`extension ${this.uint(2)}`);
      case "\x84": return new Global(`extension ${this.uint(4)}`);
    }
    return undefined;
  }

  /** The value of an operation that makes one out of others. */
  private compound(code: string): Pickled | undefined {
    // prettier-ignore
    switch (code) {
      case "\x85": return this.popMany(1);
      case "\x86": return this.popMany(2);
      case "\x87": return this.popMany(3);
      case "t": case "l": case "\x91": return this.popToMark();
      case "d": return this.setItems(this.popToMark(), new Call(DICT, []));
      case "R": return this.call(this.popMany(2), false);
      case "\x81": return this.call(this.popMany(2), true);
      case "\x92": return this.call(this.popMany(3), true);
      case "i": return new Call(this.global(), this.popToMark());
      case "o": {
        const [callee = null, ...args] = this.popToMark();
        return new Call(callee, args);
      }
      case "\x93": {
        const [module, name] = this.popMany(2);
        if (typeof module !== "string" || typeof name !== "string") throw this.corrupt("a name");
        return new Global(`${module.slice(0, KEPT_NAME_LENGTH)}.${name.slice(0, KEPT_NAME_LENGTH)}`);
      }
      case "Q": return this.persistent[this.persistent.push(new Persistent(this.pop())) - 1];
    }
    return undefined;
  }

  /** Carries out an operation that makes no new value. */
  private rearrange(code: string): unknown {
    // prettier-ignore
    switch (code) {
      case "\x80": return this.checkProtocol(this.uint(1));
      case "\x95": return this.skip(8); // A frame's length is only a hint for buffering.
      case "(": return this.marks.push(this.stack.length);
      case "0": return this.marks.at(-1) === this.stack.length ? this.marks.pop() : this.pop();
      case "1": return this.popToMark();
      case "2": return this.stack.push(this.top());
      case "q": return this.memo.set(this.uint(1), this.top());
      case "r": return this.memo.set(this.uint(4), this.top());
      case "\x94": return this.memo.set(this.memo.size, this.top());
      case "h": return this.recall(this.uint(1));
      case "j": return this.recall(this.uint(4));
      case "a": return this.append(this.popMany(1));
      case "e": case "\x90": return this.append(this.popToMark());
      case "s": return this.setItems(this.popMany(2), this.topCall());
      case "u": return this.setItems(this.popToMark(), this.topCall());
      case "b": {
        const state = this.pop();
        return (this.topCall().state = state);
      }
    }
    const found = `the byte ${code.charCodeAt(0)} at ${this.position - 1}`;
    throw mismatch(this.name, `an operation of pickle protocols 2 to ${MAX_PROTOCOL}`, found);
  }

  private corrupt(expected: string): FileError {
    const where = `${expected} before byte ${this.position} of the pickle`;
    return mismatch(this.name, where, "none (the file is corrupt)");
  }

  private tooMany(limit: number, things: string): FileError {
    return mismatch(this.name, `a pickle of at most ${limit} ${things}`, "more");
  }

  private checkProtocol(protocol: number): void {
    if (protocol <= MAX_PROTOCOL) return;
    throw mismatch(this.name, `a pickle protocol up to ${MAX_PROTOCOL}`, String(protocol));
  }

  /** Moves past `length` bytes, and returns where they start. */
  private skip(length: number): number {
    if (length <= this.bytes.length - this.position) return (this.position += length) - length;
    this.ranOut = true;
    const expected = `${length} more bytes at byte ${this.position} of the pickle`;
    throw mismatch(this.name, expected, this.ending);
  }

  private take(length: number): Uint8Array {
    return this.bytes.subarray(this.skip(length), this.position);
  }

  private uint(length: number): number {
    const start = this.skip(length);
    let value = 0;
    for (let i = length - 1; i >= 0; i--) value = value * 256 + this.bytes[start + i];
    return value;
  }

  private long(length: number): number | bigint {
    if (length > MAX_INTEGER_BYTES) throw this.tooMany(MAX_INTEGER_BYTES, "bytes in an integer");
    const unsigned = this.take(length).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
    const value = BigInt.asIntN(8 * length, unsigned);
    return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }

  private line(): string {
    const length = this.bytes.subarray(this.position, this.position + MAX_LINE_LENGTH).indexOf(10);
    if (length >= 0) return utf8.decode(this.take(length + 1)).slice(0, -1);
    this.ranOut = this.position + MAX_LINE_LENGTH > this.bytes.length;
    throw this.corrupt("a line");
  }

  /** Python 2 wrote integers of 33 to 64 bits as text. */
  private decimal(): number {
    const digits = /^(-?\d+)L?$/.exec(this.line());
    if (!digits) throw this.corrupt("an integer");
    return Number(digits[1]);
  }

  private global(): Global {
    return new Global(`${this.line()}.${this.line()}`);
  }

  private checkDepth(count: number): void {
    if (this.stack.length - (this.marks.at(-1) ?? 0) < count) throw this.corrupt("a value");
  }

  private top(): Pickled {
    this.checkDepth(1);
    return this.stack[this.stack.length - 1];
  }

  private topCall(): Call {
    const top = this.top();
    if (top instanceof Call) return top;
    throw this.corrupt("a dict or an object");
  }

  private pop(): Pickled {
    return this.popMany(1)[0];
  }

  private popMany(count: number): Pickled[] {
    this.checkDepth(count);
    return this.stack.splice(-count);
  }

  private popToMark(): Pickled[] {
    const mark = this.marks.pop();
    if (mark === undefined) throw this.corrupt("a mark");
    return this.stack.splice(mark);
  }

  private recall(index: number): void {
    const value = this.memo.get(index);
    if (value === undefined) throw this.corrupt(`the memo ${index}`);
    this.stack.push(value);
  }

  private call([callee, args]: Pickled[], isNew: boolean): Call {
    if (!Array.isArray(args)) throw this.corrupt("a tuple of arguments");
    return new Call(callee, args, isNew);
  }

  private append(values: readonly Pickled[]): void {
    const top = this.top();
    const items = Array.isArray(top) ? top : this.topCall().items;
    for (const value of values) items.push(value);
  }

  private setItems(flat: readonly Pickled[], target: Call): Call {
    if (flat.length % 2 !== 0) throw this.corrupt("a value for each key");
    for (let i = 0; i < flat.length; i += 2) target.entries.push([flat[i], flat[i + 1]]);
    return target;
  }
}
