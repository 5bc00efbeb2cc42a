/** Links bitcode into a kernel for AMD. Our code objects have one function, constants, and no other data. */
import type { Span } from "../../diagnostics/span.js";
import { optimizeIr, type EmitOptions, type MachineOptions } from "../../llvm/index.js";
import type { LinkRules } from "../../llvm/link/index.js";
import type { Processor } from "./processors.js";

export const linkRules = ({ name }: Processor, machine: MachineOptions): LinkRules => ({
  target: name,
  machine,
  isFlat: true,
  supplies: () => false,
  refuses: ({ isConstant }) => (isConstant ? undefined : `linked code on ${name} can have only constants`),
});

const LOCATION = /^(!\d+) = !DILocation\(line: (\d+)/gm;
const ATTACHMENT = /,? !dbg (!\d+)/;

/**
 * The linked IR that the emulation runs, and the span of each of its lines. Linking moves the lines, so `text` has a
 * `LineTable` whose positions are indices into `spans`.
 */
export function emulatedModule(
  text: string,
  options: EmitOptions,
  spans: readonly Span[],
  whole: Span,
): { code: string; spans: Span[] } {
  const linked = optimizeIr(text, options);
  const located = new Map([...linked.matchAll(LOCATION)].map(([, node, line]) => [node, spans[Number(line) - 1]]));
  const lines = linked.split("\n").filter((line) => !/^(target |source_filename|;)/.test(line));
  return {
    code: lines.map((line) => line.replace(ATTACHMENT, "")).join("\n"),
    spans: lines.map((line) => located.get(ATTACHMENT.exec(line)?.[1] ?? "") ?? whole),
  };
}
