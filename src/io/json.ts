// Reads JSON files, with errors that give the place of a fault.

import type { ByteSource } from "./bytes";
import { quote } from "./diagnose";
import { errorAt, readText } from "./text";

const MAX_DEPTH = 32;

const SPACE = /[ \t\n]*/y;
const LITERAL = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;
const PLAIN_CHARACTERS = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** Hints for common mistakes, each with a pattern for the text at the place of the error. */
const hints: readonly (readonly [pattern: RegExp, hint: string])[] = [
  [/^(\/[/*]|#)/, "JSON has no comments"],
  [/^['‘’“”]/, "JSON needs straight double quotes"],
  [/^(True|False|None)\b/, "JSON has true, false and null"],
  [/^[^\S \t\n]/, "an unusual kind of space"],
];

/** Locates syntax errors, and finds deep nesting and duplicate keys, which `JSON.parse` accepts. */
class JsonChecker {
  private offset = 0;

  constructor(
    private readonly name: string,
    private readonly text: string,
  ) {}

  check(): void {
    this.value(1);
    if (this.peek() !== undefined) this.expected("the end of the file");
  }

  private fail(message: string, offset = this.offset): never {
    throw errorAt(this.name, this.text, offset, message);
  }

  private expected(what: string): never {
    const rest = this.text.slice(this.offset, this.offset + 20);
    const found =
      rest === "" ? "the end of the file" : quote(/^[\w.+-]+|./su.exec(rest)?.[0] ?? "");
    const hint = hints.find(([pattern]) => pattern.test(rest));
    this.fail(`expected ${what}, found ${found}${hint ? ` (${hint[1]})` : ""}.`);
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.offset;
    const found = pattern.test(this.text);
    if (found) this.offset = pattern.lastIndex;
    return found;
  }

  private peek(): string | undefined {
    this.skip(SPACE);
    return this.text[this.offset];
  }

  private take(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.offset++;
    return found;
  }

  private value(depth: number): void {
    const first = this.peek();
    if (first === '"') return this.string();
    if (first !== "{" && first !== "[")
      return void (this.skip(LITERAL) || this.expected("a value"));
    if (depth > MAX_DEPTH) this.fail(`expected at most ${MAX_DEPTH} levels of nesting.`);
    const end = first === "{" ? "}" : "]";
    const keys = new Set<string>();
    this.offset++;
    if (this.take(end)) return;
    do {
      const comma = this.offset - 1;
      if (this.peek() === end) this.fail(`JSON allows no comma before "${end}".`, comma);
      if (first === "{") this.key(keys);
      this.value(depth + 1);
    } while (this.take(","));
    if (!this.take(end)) this.expected(`"," or "${end}"`);
  }

  private key(earlier: Set<string>): void {
    if (this.peek() !== '"') this.expected("a key in double quotes");
    const start = this.offset;
    this.string();
    const key = JSON.parse(this.text.slice(start, this.offset)) as string;
    if (earlier.has(key)) this.fail(`the key ${quote(key)} is in this object twice.`, start);
    earlier.add(key);
    if (!this.take(":")) this.expected('":"');
  }

  private string(): void {
    this.offset++;
    do this.skip(PLAIN_CHARACTERS);
    while (this.skip(ESCAPE));
    const next = this.text[this.offset];
    if (next === "\\") this.fail("expected an escape such as \\n, \\\\ or \\u00e9.");
    if (next !== '"') this.expected("a closing quote");
    this.offset++;
  }
}

/** `text` has `\n` for its line ends. */
export function parseJson(name: string, text: string): unknown {
  new JsonChecker(name, text).check();
  return JSON.parse(text);
}

/** The value in a file of at most `maxBytes`. `kind` says what it should be, after "expected". */
export async function readJson(
  source: ByteSource,
  maxBytes: number,
  kind: string,
): Promise<unknown> {
  return parseJson(source.name, await readText(source, maxBytes, `${kind} in JSON`));
}
