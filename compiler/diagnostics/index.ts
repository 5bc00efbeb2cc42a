/** Errors and warnings that point into a kernel's source. */
import { TilecError, type SourceLocation } from "../../core/errors.js";
import { isOwnFile } from "../../core/package.js";
import { environmentPolicy, type WarningCode } from "../../core/warning-policy.js";
import { isSilenced, warn } from "../../core/warnings.js";
import { ANONYMOUS_SCRIPT, excerptOf, locate as locateExactly, type Excerpt } from "./locate.js";
import type { Span } from "./span.js";

export type { Span };

export interface Advice {
  readonly hint?: string;
  readonly notes?: readonly string[];
}

/** Minified code has very long lines; only this many characters around the span are shown. */
const WINDOW = 140;
const CALLS_SHOWN = 8;

const positionText = ({ file, line, column }: Excerpt): string => `${file}:${line}:${column}`;

function sourceLines({ text, line, column, width }: Excerpt): string[] {
  if (text === undefined) return [];
  const from = text.length > WINDOW ? Math.max(0, column - 1 - WINDOW / 2) : 0;
  const shown = text.slice(from, from + WINDOW).trimEnd();
  const indent = shown.slice(0, column - 1 - from).replace(/[^\t]/gu, " ");
  const carets = "^".repeat(Math.max(1, Math.min(width, shown.length - indent.length)));
  const gutter = " ".repeat(String(line).length);
  return [` ${gutter} |`, ` ${line} | ${shown}`, ` ${gutter} | ${indent}${carets}`];
}

function callChain(span: Span): string[] {
  const calls: { callee: string; site: Span }[] = [];
  for (let inner = span; inner.caller; inner = inner.caller)
    calls.push({ callee: inner.source.name, site: inner.caller });
  const describe = ({ callee, site }: (typeof calls)[number]): string => {
    const excerpt = excerptOf(site);
    return `  in ${callee}, called from ${site.source.name}${excerpt ? ` at ${positionText(excerpt)}` : ""}`;
  };
  if (calls.length <= CALLS_SHOWN) return calls.map(describe);
  const half = CALLS_SHOWN / 2;
  const skipped = `  ... ${calls.length - CALLS_SHOWN} more calls`;
  return [...calls.slice(0, half).map(describe), skipped, ...calls.slice(-half).map(describe)];
}

const LIBRARY_FOLDERS = ["stdlib", "compiler", "dist"];

function isInLibrary(span: Span): boolean {
  const file = locateExactly(span)?.file;
  return file !== undefined && isOwnFile(file, LIBRARY_FOLDERS);
}

/** What goes wrong inside an operation that is written in the language, such as `sort`, is shown at the user's call. */
function innermostOfUser(span: Span): Span {
  for (let each: Span | undefined = span; each; each = each.caller) if (!isInLibrary(each)) return each;
  return span;
}

/** The place in the user's own source. Slow the first time for each script, so call it only when it will be shown. */
export function locate(span: Span): SourceLocation | undefined {
  return locateExactly(innermostOfUser(span));
}

/** An error with the position, the source line, a caret and the chain of calls. */
export function kernelError(code: string, message: string, place: Span, { hint, notes = [] }: Advice = {}): TilecError {
  const span = innermostOfUser(place);
  const excerpt = excerptOf(span);
  const source = excerpt
    ? [`  --> ${positionText(excerpt)}`, ...sourceLines(excerpt)]
    : [`  --> in ${span.source.name}: ${span.source.text.slice(span.start, span.end).split("\n")[0].slice(0, WINDOW)}`];
  const lines = [message, ...source, ...callChain(span), ...notes.map((note) => `note: ${note}`)];
  return new TilecError(code, lines.join("\n"), { hint, location: locateExactly(span) });
}

export interface KernelWarning {
  readonly code: WarningCode;
  readonly message: string;
  readonly hint: string;
  readonly span: Span;
}

export function reportWarnings(warnings: readonly KernelWarning[]): void {
  // A mistake in the policy shows at the first kernel, whether or not that has a warning.
  environmentPolicy();
  for (const { code, message, hint, span } of warnings) {
    if (isSilenced(code)) continue;
    const location = locate(span);
    // All scripts made by `eval` share one name, so only their text tells their sites apart.
    const hasFile = location !== undefined && location.file !== ANONYMOUS_SCRIPT;
    warn(code, message, { hint, location, site: hasFile ? undefined : `${span.start} ${span.source.text}` });
  }
}
