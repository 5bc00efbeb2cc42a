import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { hasBrowser, launchBrowser } from "../support/browser.js";
import { succeeds, tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available, hasTools } from "../support/tools.js";

const MARKUP = `</script><img src=x onerror="document.title='run'">`;

describe.runIf(available("LLVM", hasLlvm())).concurrent("tilec inspect", () => {
  it("gives matmul's costs as JSON", async () => {
    const { version, kernels } = JSON.parse(
      await succeeds(tilec(["inspect", "examples/matmul.ts", "--json", "--no-model"])),
    );
    const [report] = kernels;
    const [a, b] = [128 * 64 * 2, 64 * 128 * 2];
    expect(version).toBe(1);
    expect(Object.keys(report).join()).not.toMatch(/model/i);
    expect(report).toMatchObject({
      kernel: "matmul",
      threads: 128,
      accesses: [
        { access: "load", path: "cp.async", vectorBytes: 16, at: { line: 9, column: 19 } },
        { access: "load", path: "cp.async", vectorBytes: 16, at: { line: 9 } },
        { access: "store", at: { line: 11 } },
      ],
      intensity: [
        { inLoop: false, operations: 0, bytes: 128 * 128 * 2 },
        { inLoop: true, operations: 2 * 128 * 128 * 64, bytes: a + b },
      ],
    });
    expect(Math.max(...report.sharedBuffers.map(({ offset, bytes }) => offset + bytes))).toBe(report.sharedBytes);
    expect(report.occupancy.limits["shared memory"]).toBe(Math.floor((164 * 1024) / (report.sharedBytes + 1024)));
    // Each thread holds 128 of the sums.
    if (hasTools("ptxas", "nvdisasm")) expect(report.resources.registers).toBeGreaterThan(128);
  });

  it("says why an access is narrow, and does without ptxas", async () => {
    const run = tilec(["inspect", "examples/add.ts", "--no-aligned-addresses"], { env: { TILEC_PTXAS: "none" } });
    const text = await succeeds(run);
    expect(text).toMatch(/Registers +unknown +ptxas was not found/);
    expect(text).toMatch(/examples\/add.ts:6:\d+ +load +direct +4 bytes wide +.*address/);
  });

  it.runIf(hasBrowser())(
    "writes a page that links lines, draws layouts, and keeps the user's text as text",
    async () => {
      const source = readFileSync("examples/matmul.ts", "utf8").replace("warps: 4", `name: ${JSON.stringify(MARKUP)}`);
      const cwd = scratchFolder({ "<b>.ts": `${source}// ${MARKUP}\n` });
      await succeeds(tilec(["inspect", "-D", "BM=64", "-D", "BN=64", "--html", "<b>.ts", "-o", "page.html"], { cwd }));

      const browser = await launchBrowser();
      try {
        const page = await browser.newPage();
        const [requests, problems] = [[] as string[], [] as string[]];
        page.on("request", (request) => requests.push(request.url()));
        page.on("pageerror", (error) => problems.push(error.message));
        page.on("console", (message) => problems.push(message.text()));
        await page.goto(pathToFileURL(join(cwd, "page.html")).href);

        expect(await page.title()).toBe(`${MARKUP} for sm_80`);
        expect(await page.locator("img").count()).toBe(0);
        expect(await page.locator(".source").innerText()).toMatch(/^<b>\.ts[^]*\/\/ <\/script><img/);

        const shown = async () => (await page.locator("[role=tabpanel]:visible .chosen").allInnerTexts()).join("\n");
        await page.locator(".source [data-line]", { hasText: "t.mma(" }).click();
        for (const stage of ["Tile IR", "Block IR", "Thread IR", "LLVM IR", "PTX"]) {
          await page.getByRole("tab", { name: stage }).first().click();
          expect(await shown(), stage).toMatch(/mma/i);
        }
        expect(await shown()).not.toContain("st.global");
        await page.locator("[role=tabpanel]:visible > div", { hasText: "st.global" }).first().click();
        expect(await page.locator(".source .chosen").innerText()).toContain("t.store(");

        // The accumulator of mma.m16n8k16, as the PTX manual draws it: four lanes to a row, two columns each.
        const lanes = (figure: Element) =>
          [...figure.querySelectorAll("tr")].map((row) =>
            [...row.cells]
              .map((cell) => cell.textContent)
              .slice(0, 8)
              .join(),
          );
        const tables = await Promise.all((await page.locator("figure").all()).map((figure) => figure.evaluate(lanes)));
        expect(tables.map((rows) => rows.slice(0, 2))).toContainEqual(["0,0,1,1,2,2,3,3", "4,4,5,5,6,6,7,7"]);
        const figure = page.locator("figure").first();
        await figure.locator("canvas").hover();
        expect(await figure.locator("output").innerText()).toMatch(
          /^\[3[12], 3[12]\] is in warp \d, lane \d+, register \d+$/,
        );

        expect({ requests: requests.length, problems }).toEqual({ requests: 1, problems: [] });
      } finally {
        await browser.close();
      }
    },
  );
});
