/** Finds a span in the user's source file, through the script's source map where it has one. */
import { SourceMap, type SourceMapPayload } from "node:module";
import { isAbsolute } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { SourceLocation } from "../../core/errors.js";
import { readText } from "../../core/text.js";
import { lineStarts, scriptPositionOf } from "../inspector.js";
import type { Span } from "./span.js";

/** A location, with the line to show and the number of its characters that the span covers. */
export interface Excerpt extends SourceLocation {
  readonly text?: string;
  readonly width: number;
}

interface Script {
  readonly file: string;
  readonly text: string;
  readonly lineStarts: readonly number[];
  readonly map?: { readonly entries: SourceMap; readonly payload: SourceMapPayload; readonly base: URL };
}

interface Placement {
  readonly script: Script;
  /** Where the function's text starts in the script. */
  readonly offset: number;
}

export const ANONYMOUS_SCRIPT = "<anonymous>";

const asUrl = (name: string): URL => (isAbsolute(name) || !URL.canParse(name) ? pathToFileURL(name) : new URL(name));
const asPath = (url: URL): string => (url.protocol === "file:" ? fileURLToPath(url) : url.href);
const linesOf = (text: string): string[] => text.replace(/^\uFEFF/, "").split(/\r\n|[\n\r\u2028\u2029]/);

/** A missing or damaged map or source file only costs precision. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function readMap(reference: string, scriptUrl: URL): Script["map"] {
  const inline = /^data:[^,]*?(;base64)?,(.*)$/s.exec(reference);
  const base = inline ? scriptUrl : new URL(reference, scriptUrl);
  const decode = ([, base64, data]: string[]): string =>
    base64 ? Buffer.from(data, "base64").toString() : decodeURIComponent(data);
  const payload = JSON.parse(inline ? decode(inline) : readText(base)) as SourceMapPayload;
  return { entries: new SourceMap(payload), payload, base };
}

const scripts = new Map<string, Script>();
const placements = new WeakMap<object, Placement | undefined>();

function place({ fn, text }: Span["source"]): Placement | undefined {
  const position = scriptPositionOf(fn);
  const offset = position?.text.lastIndexOf(text, position.offset) ?? -1;
  if (!position || offset < 0) return undefined;
  const { url, sourceMapUrl } = position;
  let script = scripts.get(url);
  if (script?.text !== position.text) {
    script = {
      file: url ? asPath(asUrl(url)) : ANONYMOUS_SCRIPT,
      text: position.text,
      lineStarts: lineStarts(position.text),
      map: sourceMapUrl === undefined ? undefined : attempt(() => readMap(sourceMapUrl, asUrl(url))),
    };
    scripts.set(url, script);
  }
  return { script, offset };
}

/** Both count from 0. */
function lineAndColumn(starts: readonly number[], offset: number): [number, number] {
  let low = 0;
  let high = starts.length - 1;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (starts[middle] <= offset) low = middle;
    else high = middle - 1;
  }
  return [low, offset - starts[low]];
}

/** The length of the expression that starts `text`, up to the end of the line. */
function expressionWidth(text: string, atLeast: number): number {
  let depth = 0;
  for (let i = 0; i < text.length; i++) {
    if ("([{".includes(text[i])) depth++;
    else if (")]}".includes(text[i]) && --depth < 0) return i;
    else if (depth === 0 && i >= atLeast && !/[\p{ID_Continue}$.]/u.test(text[i])) return i;
  }
  return text.length;
}

const MAX_NAME = 64;

function mapped({ map }: Script, start: [number, number], last: [number, number]): Excerpt | undefined {
  const entry = map?.entries.findEntry(...start);
  if (!map || !entry || !("originalLine" in entry) || entry.originalSource === undefined) return undefined;
  const { sources, sourcesContent, sourceRoot } = map.payload;
  const source = entry.originalSource;
  const path = sourceRoot && !source.startsWith(sourceRoot) ? `${sourceRoot.replace(/\/$/, "")}/${source}` : source;
  const file = isAbsolute(path) ? path : asPath(new URL(path, map.base));
  const content = sourcesContent?.[sources.indexOf(source)] ?? attempt(() => readText(file));
  const text = content === undefined ? undefined : linesOf(content)[entry.originalLine];
  const end = map.entries.findEntry(...last);
  const endsOnLine = "originalLine" in end && end.originalLine === entry.originalLine;
  // A bundler that turns `t.load` into `load` maps it to the member's name.
  const namespace = /[\p{ID_Continue}$]+\.$/u.exec(text?.slice(0, entry.originalColumn).slice(-MAX_NAME) ?? "");
  const column = entry.originalColumn - (namespace?.[0].length ?? 0);
  const width = expressionWidth(text?.slice(column) ?? "", endsOnLine ? end.originalColumn - column + 1 : Infinity);
  return { file, line: entry.originalLine + 1, column: column + 1, text, width };
}

export function excerptOf({ source, start, end }: Span): Excerpt | undefined {
  if (!placements.has(source.fn))
    placements.set(
      source.fn,
      attempt(() => place(source)),
    );
  const placement = placements.get(source.fn);
  if (!placement) return undefined;
  const { script, offset } = placement;
  const [line, column] = lineAndColumn(script.lineStarts, offset + start);
  const original = attempt(() => mapped(script, [line, column], lineAndColumn(script.lineStarts, offset + end - 1)));
  if (original) return original;
  const text = script.text.slice(script.lineStarts[line], script.lineStarts[line + 1]).trimEnd();
  return { file: script.file, line: line + 1, column: column + 1, text, width: end - start };
}

/** Slow the first time for each script: call it only for a diagnostic, or for line information that was asked for. */
export function locate(span: Span): SourceLocation | undefined {
  const excerpt = excerptOf(span);
  return excerpt && { file: excerpt.file, line: excerpt.line, column: excerpt.column };
}
