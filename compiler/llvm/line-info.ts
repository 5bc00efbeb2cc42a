/** Source positions as LLVM's debug metadata, which the code generators turn into `.loc` directives. */
import { locate } from "../diagnostics/index.js";
import type { Span } from "../diagnostics/span.js";
import { llvmString } from "./function.js";

export class LineTable {
  /** With `"spans"`, line `n` stands for `spans[n - 1]`. */
  readonly spans: Span[] = [];
  /** Goes on the function's definition. */
  readonly attachment = " !dbg !3";
  private readonly nodes: string[];
  private readonly locations = new Map<Span, string>();
  private readonly scopes = new Map<string, string>();

  constructor(
    private readonly mode: true | "spans",
    name: string,
    span: Span,
  ) {
    const file = (mode === true && locate(span)?.file) || name;
    this.scopes.set(file, "!3");
    this.nodes = [
      "distinct !DICompileUnit(language: DW_LANG_C, file: !1, emissionKind: DebugDirectivesOnly)",
      `!DIFile(filename: ${llvmString(file)}, directory: "")`,
      '!{i32 2, !"Debug Info Version", i32 3}',
      `distinct !DISubprogram(name: "${name}", file: !1, type: !DISubroutineType(types: !{}), spFlags: DISPFlagDefinition, unit: !0)`,
    ];
  }

  private add(node: string): string {
    return `!${this.nodes.push(node) - 1}`;
  }

  private scopeOf(file: string): string {
    const node = `!DILexicalBlockFile(scope: !3, file: !DIFile(filename: ${llvmString(file)}, directory: ""), discriminator: 0)`;
    if (!this.scopes.has(file)) this.scopes.set(file, this.add(node));
    return this.scopes.get(file) as string;
  }

  private describe(span: Span): string {
    if (this.mode === "spans") return `line: ${this.spans.push(span)}, scope: !3`;
    const place = locate(span);
    if (!place) return "line: 0, scope: !3";
    return `line: ${place.line}, column: ${Math.min(place.column, 0xffff)}, scope: ${this.scopeOf(place.file)}`;
  }

  /** What follows each instruction that comes from the span. */
  readonly suffixFor = (span: Span): string => {
    if (!this.locations.has(span))
      this.locations.set(span, `, !dbg ${this.add(`!DILocation(${this.describe(span)})`)}`);
    return this.locations.get(span) as string;
  };

  metadata(): string[] {
    return ["!llvm.dbg.cu = !{!0}", "!llvm.module.flags = !{!2}", ...this.nodes.map((node, i) => `!${i} = ${node}`)];
  }
}
