/** Turns whatever was thrown into one message, with no stack trace unless `TILEC_STACK=1` asks for it. */
import { isAbsolute } from "node:path";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { chalkStderr as chalk } from "chalk";
import type { TilecError } from "../core/errors.js";
import { isOwnFile } from "../core/package.js";
import { displayPath } from "./format.js";

/** By name, since one from the module hooks' thread arrives as a copy. */
const isTilecError = (error: Error): error is TilecError => error.name === "TilecError";

/** The innermost call that is in neither Node nor tilec nor another package. */
function userFrame({ stack = "" }: Error): string | undefined {
  for (const [, place, position] of stack.matchAll(/^ +at (?:async )?(?:[^(\n]*\()?(.+?)(:\d+:\d+)\)?$/gm)) {
    const path = place.startsWith("file:") ? fileURLToPath(place) : place;
    if (isAbsolute(path) && !isOwnFile(path) && !/[\\/]node_modules[\\/]/.test(path))
      return displayPath(path) + position;
  }
  return undefined;
}

function colour(line: string): string {
  return line
    .replace(/^(hint|note):/, (label) => chalk.bold.cyan(label))
    .replace(/^( +\|\s+)(\^+)$/, (_, gutter: string, carets: string) => gutter + chalk.bold.red(carets))
    .replace(/^ +(-->|\d* \|)/, (gutter) => chalk.blue(gutter));
}

export function describeFailure(error: unknown): string {
  if (!(error instanceof Error)) return `${chalk.bold.red("error")}: ${inspect(error)} was thrown`;
  // A `using` whose disposal fails hides both errors in this one, and the first is usually the cause of the second.
  if (error.name === "SuppressedError" && "suppressed" in error && "error" in error) {
    const between = colour("note: disposing of a `using` variable then failed too");
    return [describeFailure(error.suppressed), between, describeFailure(error.error)].join("\n");
  }
  const label = isTilecError(error) ? `error[${error.code}]` : "error";
  const kind = isTilecError(error) || error.name === "Error" ? "" : `${error.name}: `;
  const [headline, ...rest] = error.message.split("\n");
  const frame = rest.some((line) => line.startsWith("  --> ")) ? undefined : userFrame(error);
  const hintAt = rest.findIndex((line) => line.startsWith("hint:"));
  if (frame) rest.splice(hintAt < 0 ? rest.length : hintAt, 0, `  --> ${frame}`);
  return [`${chalk.bold.red(label)}: ${chalk.bold(kind + headline)}`, ...rest.map(colour)].join("\n");
}

export function fail(error: unknown): never {
  // The reader has had enough, as `head` does.
  if ((error as NodeJS.ErrnoException | undefined)?.code === "EPIPE") process.exit(0);
  process.stderr.write(`${process.env.TILEC_STACK === "1" ? inspect(error) : describeFailure(error)}\n`);
  // A simulated rank that exits by itself gives the job its status, as under `mpirun`.
  const { code, status } = Object(error) as { code?: unknown; status?: number };
  process.exit((code === "rank-failed" && (status ?? 0) & 0xff) || 1);
}
