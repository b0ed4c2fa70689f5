// A picture that is drawn when it is asked for, and putting several side by side.

import { badArgument, checkInteger, checkOptions } from "../../../kernels/base/checks";
import { ArgumentError } from "../../../kernels/base/errors";
import { toPath, writeAtomically } from "../files";
import { isCellResult, newDisplay } from "../tslab";
import { canvas, escapeText, placed, titled, type Picture } from "./markup";

export interface PlotOptions {
  readonly title?: string;
}

/** What each function of `gradsmith/plot` gives. It keeps the values that it was made with. */
export class Plot {
  private picture: Promise<Picture> | undefined;

  /** @internal */
  constructor(
    private readonly title: string | undefined,
    private readonly paint: () => Promise<Picture>,
  ) {}

  /** @internal */
  draw(): Promise<Picture> {
    return (this.picture ??= this.paint());
  }

  /** An SVG document that refers to nothing outside itself. */
  async toSVG(): Promise<string> {
    return (await this.draw()).svg;
  }

  /** A page that holds the SVG, and no script. */
  async toHTML(): Promise<string> {
    const head = `<meta charset="utf-8"><title>${escapeText(this.title ?? "Plot")}</title>`;
    return `<!doctype html>\n<html><head>${head}</head><body>\n${await this.toSVG()}\n</body></html>\n`;
  }

  /** Writes an `.svg` or an `.html` file. */
  async save(path: string | URL): Promise<void> {
    const file = toPath("save", path);
    const isSvg = /\.svg$/i.test(file);
    if (!isSvg && !/\.html?$/i.test(file)) throw badArgument("save", "an .svg or .html path", file);
    const text = await (isSvg ? this.toSVG() : this.toHTML());
    await writeAtomically(file, [new TextEncoder().encode(text)]);
  }

  /** Displays it below the running cell of a notebook. */
  async show(): Promise<void> {
    const display = newDisplay();
    if (!display) throw new ArgumentError("show needs a tslab notebook. Elsewhere, use save.");
    display.svg(await this.toSVG());
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    const text = `Plot(${this.title ?? ""})`;
    const display = isCellResult() ? newDisplay() : undefined;
    if (!display) return text;
    display.text(text);
    this.toSVG().then(
      (svg) => display.svg(svg),
      (error: Error) => display.text(error.message),
    );
    return "";
  }
}

export function checkText(owner: string, name: string, text: unknown): void {
  if (text !== undefined && typeof text !== "string")
    throw badArgument(owner, `${name} to be a string`, text);
}

export interface CombineOptions extends PlotOptions {
  /** Plots in a row. By default, all of them. */
  readonly columns?: number;
}

/** Several plots as one, in rows. */
export function combine(plots: readonly Plot[], options: CombineOptions = {}): Plot {
  if (!Array.isArray(plots) || plots.length === 0 || !plots.every((each) => each instanceof Plot))
    throw badArgument("combine", "an array of plots", plots);
  const { title, columns = plots.length } = checkOptions("combine", options, ["title", "columns"]);
  checkText("combine", "title", title);
  checkInteger("combine", "columns", columns, 1);
  const parts = [...plots];
  return new Plot(title, async () => {
    const pictures = await Promise.all(parts.map((plot) => plot.draw()));
    let [width, top] = [0, 0];
    const pieces: string[] = [];
    for (let first = 0; first < pictures.length; first += columns) {
      const row = pictures.slice(first, first + columns);
      let left = 0;
      for (const picture of row) {
        pieces.push(placed(picture, left, top, `p${pieces.length}-`));
        left += picture.width;
      }
      width = Math.max(width, left);
      top += Math.max(...row.map(({ height }) => height));
    }
    return titled(canvas(width, top, pieces), title);
  });
}
