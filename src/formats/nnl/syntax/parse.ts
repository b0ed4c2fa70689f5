// The grammar of NNL. Nothing in it nests, so no file can exhaust the stack.

import { quote } from "../../../io/diagnose";
import type { Report } from "../diagnostics";
import { tokenAt, type Token } from "./tokens";
import type { Connection, Declaration, Literal, Setting, SourceFile, Written } from "./tree";

const MAX_LAYERS = 10_000;
const MAX_NAME_LENGTH = 200;

/** How each part of a file is written, which is the hint for an error in it. */
const forms = {
  file: "A file is: version 0.2; model NAME { config { ... } layers connections { ... } }",
  config: 'The config is written: config { weights: "./weights"; }',
  layer: 'A layer is written: layer fc1 = Dense(units: 10, activation: "relu");',
  connection: "A connection is written a -> b; or [a, b] -> c;",
};

class Parser {
  private token: Token;
  private previousEnd = 0;
  private form = forms.file;

  constructor(private readonly report: Report) {
    this.token = tokenAt(report, 0);
  }

  file(): SourceFile {
    const version = this.take("version") ? this.number() : undefined;
    if (version) this.expect(";");
    this.expect("model");
    const name = this.name("the model's name");
    this.expect("{");
    const config = this.config();
    const layers: Declaration[] = [];
    while (this.token.text === "layer") {
      if (layers.length === MAX_LAYERS) this.expected(`at most ${MAX_LAYERS} layers`);
      layers.push(this.layer());
    }
    const connections = this.take("connections") ? this.connections() : undefined;
    this.form = forms.file;
    this.expect("}", connections ? '"}"' : '"layer", "connections" or "}"');
    if (this.token.kind !== "end") this.expected("the end of the file");
    return { version, name, config, layers, connections };
  }

  private expected(what: string, span = this.token): never {
    const { kind, text } = this.token;
    const found =
      kind === "end"
        ? "the end of the file"
        : kind === "string"
          ? `the string ${quote(text.slice(1, -1))}`
          : quote(text);
    return this.report.fail("E000", span, `expected ${what}, found ${found}.`, this.form);
  }

  private next(): Token {
    const { token } = this;
    this.previousEnd = token.end;
    this.token = tokenAt(this.report, token.end);
    return token;
  }

  private take(text: string): boolean {
    const found = this.token.text === text;
    if (found) this.next();
    return found;
  }

  private expect(text: string, what = `"${text}"`): void {
    if (this.take(text)) return;
    // A missing semicolon belongs on the line that it should end.
    const { previousEnd: end, token } = this;
    this.expected(what, text === ";" ? { ...token, start: end, end } : token);
  }

  private name(what: string): Written<string> {
    if (this.token.kind !== "name") this.expected(what);
    if (this.token.text.length > MAX_NAME_LENGTH) {
      this.expected(`a name of at most ${MAX_NAME_LENGTH} characters`);
    }
    const { text, start, end } = this.next();
    return { value: text, start, end };
  }

  private number(): Written<number> {
    if (this.token.kind !== "number") this.expected("a number");
    const { text, start, end } = this.next();
    return { value: Number(text), start, end };
  }

  /** Items between commas, up to and with `close`. */
  private list<Item>(item: () => Item, close: string): Item[] {
    const items: Item[] = [];
    while (this.token.text !== close) {
      items.push(item());
      if (!this.take(",")) break;
    }
    this.expect(close, `"," or "${close}"`);
    return items;
  }

  private literal(): Literal {
    const { kind, text } = this.token;
    if (kind === "number") return this.number().value;
    if (kind === "string") return this.next().text.slice(1, -1);
    if (this.take("true") || this.take("false")) return text === "true";
    this.expect("[", "a number, a string in double quotes or a list");
    return this.list(() => this.number().value, "]");
  }

  private setting(what: string): Setting {
    const key = this.name(what);
    this.expect(":");
    const { start } = this.token;
    return { key, given: { value: this.literal(), start, end: this.previousEnd } };
  }

  private config(): SourceFile["config"] {
    const { start, end } = this.token;
    this.form = forms.config;
    this.expect("config");
    this.expect("{");
    const settings: Setting[] = [];
    while (!this.take("}")) {
      if (this.token.text === "layer") this.expected('"}" before the first layer');
      settings.push(this.setting('a key or "}"'));
      this.expect(";");
    }
    return { value: settings, start, end };
  }

  private layer(): Declaration {
    this.form = forms.layer;
    this.expect("layer");
    const id = this.name("the layer's name");
    this.expect("=");
    const type = this.name("a layer type");
    this.expect("(");
    const settings = this.list(() => this.setting('a parameter or ")"'), ")");
    this.expect(";");
    return { id, type, settings };
  }

  private connections(): Connection[] {
    this.form = forms.connection;
    this.expect("{");
    const connections: Connection[] = [];
    const layer = (): Written<string> => this.name("the name of a layer");
    while (!this.take("}")) {
      const from = this.take("[") ? this.list(layer, "]") : [layer()];
      this.expect("->");
      connections.push({ from, to: layer() });
      this.expect(";");
    }
    return connections;
  }
}

/** The tree of the text of `report`. It throws at the first syntax error. */
export function parse(report: Report): SourceFile {
  return new Parser(report).file();
}
