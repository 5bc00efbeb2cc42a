import { describe, expect, it } from "vitest";
import { f32, kernel, launch, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { errorOf, filled, present } from "../support/devices.js";

const columnSums = kernel(
  (x: any, out: any, { WARPS = 1 }) => {
    const ring = arch.shared(f32, [2, 16, 32]);
    const { producer, consumer } = arch.pipeline({ stages: 2 });
    const count = t.cdiv(x.shape[0], 16);
    const produce = () => {
      for (let i = 0; i < count; i++) {
        const [tile, slot] = [t.load(x, [i, 0], [16, 32]), producer.acquire()];
        ring.at(slot.index).store(tile);
        slot.commit();
      }
    };
    const consume = () => {
      for (let i = 0; i < count; i++) {
        const slot = consumer.wait();
        const tile = ring.at(slot.index).load();
        slot.release();
        t.store(out.select(0, i), [0], t.sum(tile, { axis: 0 }));
      }
    };
    arch.roles([
      { warps: 1, run: produce },
      { warps: WARPS, run: consume },
    ]);
  },
  { warps: 2 },
);

describe.each<string>(present("sim:gfx942", "sim:metal"))("warp roles on %s", (device) => {
  function run(WARPS: number) {
    const out = zeros([5, 32], { dtype: f32, device });
    launch(columnSums, [1], [filled(device, f32, [80, 32]), out], { constants: { WARPS } });
    return [...out.toArray()];
  }

  it("run side by side where each is one wave", () => {
    expect(run(1)).toEqual(Array.from({ length: 160 }, (_, i) => 16 * ((i >> 5) * 512 + 240 + (i % 32))));
  });

  it("are refused where one needs a barrier among several", () => {
    const { code, location } = errorOf(() => run(2));
    expect([code, location?.file]).toEqual(["unsupported-on-target", expect.stringContaining("roles.test.ts")]);
  });
});
