/** `-D NAME=VALUE`: compile-time constants and kernel options from the command line. */
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { isDTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";

const KEYWORDS = new Map<string, unknown>([
  ["true", true],
  ["false", false],
  ["undefined", undefined],
  ["NaN", NaN],
]);

/** Splits at the commas that are outside brackets and quotes. */
export function splitItems(text: string): string[] {
  const items = [""];
  let depth = 0;
  for (const [token] of text.matchAll(/"[^"]*"|'[^']*'|./gs)) {
    depth += Number(token === "[") - Number(token === "]");
    if (token === "," && depth === 0) items.push("");
    else items[items.length - 1] += token;
  }
  return items.map((item) => item.trim()).filter(Boolean);
}

/** A literal, a dtype, an array, `Math.tanh`, or a function that the file exports. Any other word is a string. */
function parseValue(text: string, exports: Record<string, unknown>): unknown {
  if (KEYWORDS.has(text)) return KEYWORDS.get(text);
  if (!Number.isNaN(Number(text))) return Number(text);
  if (/^-?\d+n$/.test(text)) return BigInt(text.slice(0, -1));
  if (/^(["']).*\1$/s.test(text)) return text.slice(1, -1);
  if (/^\[.*\]$/s.test(text)) return splitItems(text.slice(1, -1)).map((item) => parseValue(item, exports));
  if (isDTypeName(text)) return dtypeNamed(text);
  const member = /^Math\.(\w+)$/.exec(text)?.[1];
  if (member && Object.hasOwn(Math, member)) return Math[member as keyof Math];
  return typeof exports[text] === "function" ? exports[text] : text;
}

export function parseDefines(defines: readonly string[], exports: Record<string, unknown>): Record<string, unknown> {
  return Object.fromEntries(
    defines.map((define) => {
      const [, name, value] = /^\s*([^=\s]+)\s*=\s*(\S.*?)\s*$/s.exec(define) ?? [];
      if (name === undefined) {
        throw new TilecError("bad-define", `-D takes NAME=VALUE, but got "${define}"`, {
          hint: "such as -D BLOCK=256",
        });
      }
      return [name, parseValue(value, exports)];
    }),
  );
}

/** As `-D` would take it. */
export function formatConstant(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(formatConstant).join(",")}]`;
  if (typeof value === "function") return value.name || "(a function)";
  if (typeof value === "bigint") return `${value}n`;
  return typeof value === "string" ? JSON.stringify(value) : String(value);
}
