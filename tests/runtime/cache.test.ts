/** The disk cache, across processes where a restart matters. */
import {
  chmodSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { f32, kernel, launch, zeros } from "tilec";
import * as t from "tilec/lang";
import * as pipeline from "../../compiler/compile.js";
import * as files from "../../runtime/cache/files.js";
import { clearCache, digest, findEntry, listCache, writeEntry } from "../../runtime/cache/store.js";
import { succeeds } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { Application, DIE_WRITING, LOADED, WATCH_READS, withLlvm } from "./support.js";

const helper = (body = "x + OFFSET", offset = 1) => `const OFFSET = ${offset}; export const shift = (x) => ${body};`;

const application = () =>
  new Application({
    "helper.js": helper(),
    "watch.js": WATCH_READS,
    "die.js": DIE_WRITING,
    "main.js": `
      import "./watch.js";
      import "./die.js";
      import { autotune, cdiv, exportTuning, full, kernel, launch } from "tilec";
      import * as t from "tilec/lang";
      import { shift } from "./helper.js";
      const [device, ...lengths] = process.argv.slice(2);
      const apply = kernel((x, { BLOCK = 256, f = (v) => v }) => t.store(x, [t.bid(0)], f(shift(t.load(x, [t.bid(0)], [BLOCK])))));
      const tuned = autotune(apply, { space: { BLOCK: [1024, 2048] } });
      let x;
      for (const length of lengths.length ? lengths.map(Number) : [300]) {
        x = full([length], 10, { device });
        launch(lengths.length ? tuned : apply, ({ BLOCK }) => [cdiv(length, BLOCK)], [x]);
      }
      if (process.env.EXPORT) exportTuning(process.env.EXPORT);
      console.log(JSON.stringify({ value: x.toArray().at(-1), sources: tuned.results.map(({ source }) => source), ...${LOADED} }));`,
  });

const report = async (app, ...args) => JSON.parse(await succeeds(app.run("main.js", args)));

describe.runIf(withLlvm())("after a restart", () => {
  it("a hit loads neither TypeScript nor LLVM, and an edit is a miss", async () => {
    const app = application();
    expect(await report(app, "sim:sm_80")).toMatchObject({ value: 11, typescript: true, llvm: true });
    expect(await report(app, "sim:sm_80")).toMatchObject({ value: 11, typescript: false, llvm: false });
    app.write("helper.js", helper("x - OFFSET"));
    expect(await report(app, "sim:sm_80")).toMatchObject({ value: 9 });
    app.write("helper.js", helper("x - OFFSET", 3));
    expect(await report(app, "sim:sm_80")).toMatchObject({ value: 7 });
  });

  it("16 processes fill one empty cache", async () => {
    const app = application();
    const reports = await Promise.all(Array.from({ length: 16 }, () => report(app, "cpu")));
    expect(reports.map(({ value }) => value)).toEqual(Array(16).fill(11));
    expect(await report(app, "cpu")).toMatchObject({ value: 11, typescript: false });
  });

  it("lengths 1025 to 2048 need one sweep, and then none", async () => {
    const app = application();
    const lengths = Array.from({ length: 1024 }, (_, i) => String(1025 + i));
    expect(await report(app, "cpu", ...lengths)).toMatchObject({ value: 11, sources: ["sweep"] });
    expect(await report(app, "cpu", ...lengths)).toMatchObject({ value: 11, sources: ["cache"], typescript: false });
  });

  it("a process that was killed while writing has done no harm", async () => {
    const app = application();
    const killed = async (env) => expect((await app.run("main.js", ["cpu", "8"], env)).status).toBe(-1);
    await killed({ KILL_WRITING: "kernels" });
    await killed({ KILL_WRITING: "v1.tuning" });
    const before = '{ "format": "tilec-tuning", "version": 1, "results": [] }';
    app.write("tuned.json", before);
    await killed({ KILL_WRITING: "tuned.json", EXPORT: "tuned.json" });
    expect(readFileSync(join(app.folder, "tuned.json"), "utf8")).toBe(before);

    await succeeds(app.run("main.js", ["cpu", "8"], { EXPORT: "tuned.json" }));
    const shipped = JSON.parse(await succeeds(app.run("main.js", ["cpu", "8"], { TILEC_TUNING_FILE: "tuned.json" })));
    expect(shipped).toMatchObject({ value: 11, sources: ["file"] });
  });
});

describe("the cache", () => {
  let folder: string;
  beforeEach(() => void vi.stubEnv("TILEC_CACHE_DIR", (folder = scratchFolder())));
  afterEach(() => {
    vi.restoreAllMocks();
    vi.unstubAllEnvs();
  });

  /** A new kernel each time, which has nothing in memory. */
  function run(value, { device = "sim:sm_80", ...options } = {}) {
    const compiles = vi.spyOn(pipeline, "compileProgram").mockClear();
    const out = zeros([4], { device });
    launch(
      kernel((x, { f = (v) => v }) => t.store(x, [0], f(t.full([4], value, f32)))),
      [1],
      [out],
      options,
    );
    return [out.toArray()[0], compiles.mock.calls.length > 0 ? "miss" : "hit"].join(" ");
  }

  it.runIf(withLlvm())("tells captured values, functions, options and targets apart", () => {
    const times = (factor) => ({ constants: { f: (v) => v * factor } });
    const runs = () => [
      run(1),
      run(2),
      run(1, times(3)),
      run(1, times(4)),
      run(1, { warps: 1 }),
      run(1, { device: "cpu" }),
    ];
    expect(runs()).toEqual([1, 2, 3, 4, 1, 1].map((value) => `${value} miss`));
    expect(runs()).toEqual([1, 2, 3, 4, 1, 1].map((value) => `${value} hit`));
    expect(
      listCache()
        .map(({ target }) => target)
        .sort(),
    ).toEqual(["cpu", ...Array(5).fill("sm_80")]);
  });

  it.runIf(withLlvm()).each([
    ["truncated", (path) => truncateSync(path, statSync(path).size >> 1)],
    ["emptied", (path) => truncateSync(path)],
    ["deleted", (path) => rmSync(path)],
    [
      "changed by a bit",
      (path) =>
        writeFileSync(
          path,
          readFileSync(path).map((byte, i, all) => byte ^ Number(i === all.length >> 1)),
        ),
    ],
  ])("compiles again for an entry that is %s", (_, damage) => {
    run(5, { device: "cpu" });
    for (const { path } of listCache()) damage(path);
    expect([run(5, { device: "cpu" }), run(5, { device: "cpu" })]).toEqual(["5 miss", "5 hit"]);
  });

  it.runIf(withLlvm())("that is full or cannot be written only warns, once", () => {
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    vi.spyOn(files, "writeAtomically").mockImplementationOnce(() => {
      throw new Error("ENOSPC: no space left on device");
    });
    expect(run(6)).toBe("6 miss");
    // Permissions do not stop root, but a file in the folder's place does.
    vi.stubEnv("TILEC_CACHE_DIR", join(scratchFolder({ file: "" }), "file"));
    expect([run(6), run(6)]).toEqual(["6 miss", "6 miss"]);
    vi.stubEnv("TILEC_CACHE_DIR", (folder = scratchFolder()));
    chmodSync(folder, 0o500);
    expect(run(6)).toBe("6 miss");
    chmodSync(folder, 0o700);
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/ENOSPC/), expect.objectContaining({ code: "cache-unwritable" })],
    ]);
  });

  it("drops what was used least recently", () => {
    vi.stubEnv("TILEC_CACHE_MAX_MB", String(1 / 16));
    const find = (n) => findEntry("kernels", digest(`${n}`), () => true)?.kernel;
    for (let n = 0; n < 40; n++) {
      writeEntry("kernels", digest(`${n}`), digest(""), { kernel: `${n}`, target: "x".repeat(4000) });
      utimesSync(listCache().find(({ kernel }) => kernel === `${n}`)!.path, n, n);
      find(0);
      expect(listCache().reduce((total, { bytes }) => total + bytes, 0)).toBeLessThanOrEqual(2 ** 16);
    }
    expect([0, 1, 20, 39].map(find)).toEqual(["0", undefined, undefined, "39"]);
  });

  it("is cleared of its own files only", () => {
    writeEntry("tuning", digest("a"), digest("b"), { kernel: "k", target: "t" });
    writeFileSync(join(folder, "v1", "tuning", "notes.txt"), "");
    expect(clearCache().entries).toBe(1);
    expect(readdirSync(join(folder, "v1", "tuning"))).toEqual(["notes.txt"]);
  });
});
