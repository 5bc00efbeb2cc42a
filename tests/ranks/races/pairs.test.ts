import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { f32, kernel, launch, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

const PAIRS = new URL("./pairs.ts", import.meta.url);

afterEach(() => vi.unstubAllEnvs());

test("the right programs pass", async () => {
  await expect(dist.simulate(PAIRS, { ranks: 3, device: "ref", args: ["right"] })).resolves.toHaveLength(3);
});

describe("the wrong programs", () => {
  const reports: string[] = [];

  // As warnings, all the faults come from one job.
  beforeAll(async () => {
    vi.stubEnv("TILEC_SIM_GLOBAL_RACES", "warn");
    const spy = vi.spyOn(process, "emitWarning").mockImplementation((text) => void reports.push(String(text)));
    await dist.simulate(PAIRS, { ranks: 3, device: "ref", args: ["wrong"] }).finally(() => spy.mockRestore());
  });

  test.each([
    ["putThenSync", "rank-race", "still in flight after dist.sync()"],
    ["signalToAnother", "rank-race", "delivers only the puts to the rank that is then signalled"],
    ["readBack", "rank-race", "dist.quiet() before reading it back"],
    ["twoPuts", "rank-race", "dist.fence() between them"],
    ["oneBlockWaits", "rank-race", "block 0 has waited for it"],
    ["wrongFlag", "rank-race", "a flag that is signalled after that write"],
    ["tooFewSignals", "rank-race", "bytes 16 to 31 of symmetric tensor"],
    ["staleFlag", "rank-race", "a signal that its rank had already seen"],
    ["noAcknowledgement", "rank-race", "to signal that it has read"],
    ["relaxedPoll", "rank-race", 'order: "acquire"'],
    ["lastBlockSignals", "rank-race", "writes them with a put"],
    ["earlyReset", "rank-race", "touch it only with atomics"],
    ["putToItself", "rank-race", "writes them as its own side of a put or a get"],
    ["clusterWaits", "rank-race", "in block 1 of clusterWaits, reads them"],
    ["tmaLoad", "rank-race", "arch.tmaLoad("],
    ["tmaStore", "rank-race", "arch.tmaStore("],
    ["cpAsync", "rank-race", "arch.cpAsync("],
    ["storeThenReduce", "missing-barrier", "may call it sooner"],
    ["twoReductions", "missing-barrier", "between two that share a tensor"],
    ["getAfterBroadcast", "missing-barrier", "call dist.sync() after it"],
    ["otherBlockStores", "missing-barrier", "waits for no other block of its own rank"],
    ["twoBlocksMeet", "ranks-disagree", "one collective at a time"],
    ["outsideTheTeam", "rank-race", "bytes 16 to 31 of symmetric tensor"],
    ["hostCollective", "rank-race", "and not only dist.sync()"],
    ["operator", "rank-race", "gelu(x)"],
  ])("%s is a %s", (name, code, text) => {
    const own = reports.filter((report) => new RegExp(`(of|//) ${name}\\b`).test(report));
    expect(new Set(own.map((report) => report.split(":")[0]))).toEqual(new Set([code]));
    expect(own.join("\n")).toContain(text);
  });
});

describe("TILEC_SIM_GLOBAL_RACES", () => {
  const step = kernel((x: Tensor<f32, 1>) => {
    if (t.bid(0) === 0) dist.put(x, [1], t.zeros([4], f32), 0);
    else t.store(x, [3], t.zeros([2], f32));
  });

  function run(policy: string): void {
    vi.stubEnv("TILEC_SIM_GLOBAL_RACES", policy);
    dist.init({ device: "ref" });
    try {
      launch(step, [2], [dist.symmetric([8], { dtype: f32 })]);
    } finally {
      dist.finalize();
    }
  }

  test("a race is an error by default, with its bytes and both lines", () => {
    const message = /bytes 24 to 31 of symmetric tensor 1 .*block 1 of .*t\.store.*block 0 of .*dist\.put.*hint/s;
    expect(() => run("")).toThrow(
      expect.objectContaining({ code: "rank-race", message: expect.stringMatching(message) }),
    );
  });

  test("ignore turns the checker off", () => expect(() => run("ignore")).not.toThrow());

  test("another word is refused", () => {
    expect(() => run("off")).toThrow(expect.objectContaining({ code: "bad-environment" }));
  });
});
