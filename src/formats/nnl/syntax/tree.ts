// A source file as it is written, before anything is checked.

import type { Span } from "../diagnostics";

export type Literal = string | number | boolean | readonly number[];

/** Something that was written, and where. */
export interface Written<Value> extends Span {
  readonly value: Value;
}

/** `key: value`, in the config or among the parameters of a layer. */
export interface Setting {
  readonly key: Written<string>;
  readonly given: Written<Literal>;
}

export interface Declaration {
  readonly id: Written<string>;
  readonly type: Written<string>;
  readonly settings: readonly Setting[];
}

export interface Connection {
  readonly from: readonly Written<string>[];
  readonly to: Written<string>;
}

export interface SourceFile {
  readonly version?: Written<number>;
  readonly name: Written<string>;
  readonly config: Written<readonly Setting[]>;
  readonly layers: readonly Declaration[];
  readonly connections?: readonly Connection[];
}
