// Text inside SVG and HTML, and whole SVG documents.

/** An SVG element as text, and its size in pixels. */
export interface Picture {
  readonly svg: string;
  readonly width: number;
  readonly height: number;
}

export const FONT = "Helvetica, Arial, sans-serif";

/** What XML does not allow, even escaped. */
const FORBIDDEN = /(?![\t\n\r])\p{Cc}|[\p{Cs}\ufffe\uffff]/gu;

export function escapeText(text: string): string {
  return text
    .replace(FORBIDDEN, "\ufffd")
    .replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

/** At most `length` characters. The middle goes, since the names of layers differ at both ends. */
export function shorten(text: string, length: number): string {
  const characters = [...text];
  if (characters.length <= length) return text;
  const head = Math.floor((length - 1) / 2);
  return [...characters.slice(0, head), "…", ...characters.slice(head + 1 - length)].join("");
}

/** The picture in what Vega or Graphviz wrote. Graphviz's points are taken as pixels. */
export function pictureOf(document: string): Picture {
  const svg = document.slice(document.indexOf("<svg")).replace(FORBIDDEN, "\ufffd").trim();
  const size = /width="([\d.]+)(?:pt)?" height="([\d.]+)(?:pt)?"/;
  const [width, height] = (size.exec(svg) ?? []).slice(1).map(Number);
  return { svg: svg.replace(size, `width="${width}" height="${height}"`), width, height };
}

/** `parts` on white, which keeps them readable in a dark notebook. */
export function canvas(width: number, height: number, parts: readonly string[]): Picture {
  const size = `width="${width}" height="${height}"`;
  const svg =
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${width} ${height}">` +
    `<rect ${size} fill="white"/>${parts.join("")}</svg>`;
  return { svg, width, height };
}

/** `picture` as a part at some position. Its ids get a `prefix`, as those of two parts may be equal. */
export function placed({ svg }: Picture, x: number, y: number, prefix: string): string {
  const own = svg.replace(/<[^<>]*>/g, (tag) => tag.replace(/ id="|url\(#/g, `$&${prefix}`));
  return `<g transform="translate(${x} ${y})">${own}</g>`;
}

/** A line of text, centred on `x`. */
export function caption(
  text: string,
  x: number,
  y: number,
  size: number,
  weight = "normal",
): string {
  const style = `font-family="${FONT}" font-size="${size}" font-weight="${weight}"`;
  return `<text x="${x}" y="${y}" text-anchor="middle" ${style}>${escapeText(text)}</text>`;
}

/** No less than the width of `text`, in any usual font of that size. */
export function widthOf(text: string, size: number): number {
  const ems = [...text].reduce((sum, sign) => sum + (/[ -?[-ln-vx-~]/.test(sign) ? 0.62 : 1), 0);
  return Math.ceil(ems * size);
}

const TITLE = { size: 15, height: 32, length: 100 };

export function titled(picture: Picture, title: string | undefined): Picture {
  if (!title) return picture;
  const text = shorten(title, TITLE.length);
  const width = Math.max(picture.width, widthOf(text, TITLE.size) + 24);
  return canvas(width, picture.height + TITLE.height, [
    caption(text, width / 2, TITLE.height - 9, TITLE.size, "bold"),
    placed(picture, (width - picture.width) / 2, TITLE.height, ""),
  ]);
}
