// Reading a parsed model.json, in which any part may be missing or of the wrong kind.

import { mismatch, quote } from "../../io/diagnose";

/** A value in a JSON file, and where it is. What is missing reads as an empty list or object. */
export class Json {
  constructor(
    private readonly file: string,
    readonly value: unknown,
    private readonly path = "",
  ) {}

  get exists(): boolean {
    return this.value !== undefined && this.value !== null;
  }

  private wrong(expected: string): Error {
    const isPlain = typeof this.value !== "object";
    const found = !this.exists
      ? "nothing"
      : isPlain
        ? quote(String(this.value))
        : Array.isArray(this.value)
          ? "a list"
          : "an object";
    return mismatch(this.file, `${expected} at ${this.path || "the top"}`, found);
  }

  private fields(): Record<string, unknown> {
    if (!this.exists) return {};
    if (typeof this.value !== "object" || Array.isArray(this.value)) throw this.wrong("an object");
    return this.value as Record<string, unknown>;
  }

  get(key: string): Json {
    const fields = this.fields();
    return new Json(
      this.file,
      Object.hasOwn(fields, key) ? fields[key] : undefined,
      this.path ? `${this.path}.${key}` : key,
    );
  }

  entries(): [string, Json][] {
    return Object.keys(this.fields()).map((key) => [key, this.get(key)]);
  }

  /** The items of the field `key`. */
  list(key: string): Json[] {
    const field = this.get(key);
    if (!field.exists) return [];
    if (!Array.isArray(field.value)) throw field.wrong("a list");
    return field.value.map((item, i) => new Json(this.file, item, `${field.path}[${i}]`));
  }

  text(): string {
    if (typeof this.value !== "string") throw this.wrong("a string");
    return this.value;
  }

  /** Protobuf writes bytes in base64. */
  decoded(): string {
    const text = this.text();
    try {
      return atob(text);
    } catch {
      throw this.wrong("base64");
    }
  }

  /** Protobuf writes infinity and NaN as strings. */
  number(): number {
    const isSpelled = typeof this.value === "string" && /^(-?Infinity|NaN)$/.test(this.value);
    if (typeof this.value !== "number" && !isSpelled) throw this.wrong("a number");
    return Number(this.value);
  }

  /** Protobuf writes a 64-bit integer as a string. */
  integer(): bigint {
    if (typeof this.value === "object" || !/^-?\d{1,20}$/.test(String(this.value)))
      throw this.wrong("an integer");
    return BigInt(this.value as string | number);
  }
}
