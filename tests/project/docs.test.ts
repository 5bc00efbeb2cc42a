import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { markdownFiles } from "../../bench/support/publish.js";
import { packageRoot } from "../../core/package.js";
import { WARNING_CODES } from "../../core/warning-policy.js";
import { BLOCK_PASS_NAMES } from "../../compiler/gpu/passes/index.js";
import { tilec } from "../support/cli.js";
import { findErrorCodes } from "./error-codes.js";

const read = (path: string) => readFileSync(join(packageRoot(), path), "utf8");
const pages = markdownFiles(packageRoot()).map((path) => relative(packageRoot(), path));

it("docs/errors.md lists exactly the error codes of the source, but for those of warnings", () => {
  const firstCells = read("docs/errors.md").match(/^\| `[^|]*/gm)!;
  const listed = firstCells.flatMap((cell) => cell.match(/[a-z][a-z0-9-]*/g)!);
  const raised = new Set(findErrorCodes().map(({ text }) => text));
  const warningsOnly = WARNING_CODES.filter((code) => !listed.includes(code));
  expect([...listed, ...warningsOnly].sort()).toEqual([...raised].sort());
});

describe("docs/architecture.md", () => {
  const text = read("docs/architecture.md");

  it("lists the passes over the block IR in their order", () => {
    const section = text.slice(text.indexOf("## The passes over the block IR"), text.indexOf("## Emission"));
    expect(Array.from(section.matchAll(/^\| `(\w+)`/gm), ([, name]) => name)).toEqual(BLOCK_PASS_NAMES);
  });

  // The numbers of values change with any edit of a pass, and say nothing to a reader.
  const plain = (dump: string) => dump.replace(/%[\w.]+/g, "%").replace(/^ +/gm, "");
  const excerpts = Array.from(text.matchAll(/<!-- dump:(.+?) -->\s*```\n([^]*?)^```/gm), ([, flags, block]) => [
    flags,
    block,
  ]);

  it.each(excerpts)("quotes the matmul's %s as it is", async (flags, block) => {
    const { stdout, stderr } = await tilec([
      "compile",
      "examples/matmul.ts",
      "--target",
      "sm_90a",
      ...flags.split(" "),
    ]);
    let rest = plain(flags.startsWith("--emit") ? stdout : stderr);
    for (const run of plain(block).split("...\n")) {
      expect(rest).toContain(run);
      rest = rest.slice(rest.indexOf(run) + run.length);
    }
  });
});

describe.each(pages)("%s", (page) => {
  const text = read(page);

  it("links only to files that exist", () => {
    const prose = text.replace(/^```[^]*?^```|`[^`\n]*`/gm, "");
    const targets = Array.from(prose.matchAll(/\]\((?!\w+:|#)([^)#]+)/g), ([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(packageRoot(), dirname(page), target)))).toEqual([]);
  });

  it("names only operations that exist", () => {
    const named = Array.from(text.matchAll(/(?<![\w.])(t|arch)\.(?!md\b|ts\b)(\w+)/g));
    expect(named.filter(([, space, name]) => !(name in { t, arch }[space])).map(([whole]) => whole)).toEqual([]);
  });

  // A block that follows `<!-- file:PATH -->` is that file, or a run of its lines.
  const quotes = Array.from(
    text.matchAll(/<!-- file:(\S+) -->\s*(?:<!-- prettier-ignore -->\s*)?```\w*\n([^]*?)^```/gm),
    ([, path, block]) => [path, block],
  );
  if (quotes.length > 0) it.each(quotes)("quotes %s as it is", (path, block) => expect(read(path)).toContain(block));
});
