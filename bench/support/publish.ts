/** Puts results into the Markdown files that have their markers, and draws their charts. */
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { format } from "prettier";
import { drawChart } from "./chart.js";
import { markdownTable, type Picture, type Result } from "./report.js";

const MARKER = /(<!-- bench:([\w.-]+) -->)[^]*?(<!-- \/bench -->)/g;

export function markdownFiles(root: string): string[] {
  const pages = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md"));
  return [
    join(root, "README.md"),
    join(root, "CONTRIBUTING.md"),
    ...pages.map((name) => join(root, "docs", name)),
  ].filter(existsSync);
}

/** Writes the picture's file, and gives the link to it. */
function link(id: string, { title, svg }: Picture, page: string, root: string): string {
  const image = join(root, "docs", "charts", `${id}.svg`);
  mkdirSync(dirname(image), { recursive: true });
  writeFileSync(image, svg);
  return `![${title}](${relative(dirname(page), image).replaceAll("\\", "/")})`;
}

function render(result: Result, page: string, root: string): string {
  if ("figure" in result) return result.figure;
  if ("picture" in result) return `\n\n${link(result.id, result.picture, page, root)}\n\n`;
  const { table, id } = result;
  if (!table.chart) return `\n\n${markdownTable(table)}\n\n`;
  const chart = { title: table.chart.title, svg: drawChart(table, table.chart) };
  return `\n\n${link(id, chart, page, root)}\n\n${markdownTable(table)}\n\n`;
}

/** Gives the ids of the markers that no result was for. */
export async function publish(results: readonly Result[], root: string): Promise<string[]> {
  const stale: string[] = [];
  for (const page of markdownFiles(root)) {
    const before = readFileSync(page, "utf8");
    const after = before.replace(MARKER, (whole, open: string, id: string, close: string) => {
      const result = results.findLast((candidate) => candidate.id === id);
      if (!result) stale.push(id);
      return result ? open + render(result, page, root) + close : whole;
    });
    if (after !== before) writeFileSync(page, await format(after, { parser: "markdown", printWidth: 120 }));
  }
  return stale;
}
