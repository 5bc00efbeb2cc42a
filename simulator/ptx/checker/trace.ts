import type { TraceEvent } from "../interface.js";
import type { Block } from "../machine/block.js";
import { linearIndex } from "../machine/geometry.js";
import type { Launch } from "../machine/launch.js";
import type { Warp } from "../machine/warp.js";
import type { Operation } from "../translate/program.js";
import { describeSite } from "./faults.js";

type Category = "barrier" | "mbarrier" | "copy" | "mma";
type Details = TraceEvent["args"];

/** Writes each warp's barrier and copy events in Chrome's trace format. */
export class Tracer {
  private readonly sites = new Map<Operation, string>();

  constructor(
    private readonly launch: Launch,
    private readonly emit: (event: TraceEvent) => void,
  ) {}

  introduce(block: Block): void {
    const pid = this.idOf(block);
    const name = `${this.launch.program.entry.name}, ${block.name}`;
    this.emit({ name: "process_name", ph: "M", pid, tid: 0, args: { name } });
    for (const { index } of block.warps)
      this.emit({ name: "thread_name", ph: "M", pid, tid: index, args: { name: `warp ${index}` } });
  }

  instant(warp: Warp, cat: Category, name: string, details: Details = {}, operation = warp.operation): void {
    this.emit({ name, cat, ph: "i", ts: this.launch.steps, ...this.place(warp, details, operation) });
  }

  /** A wait that began at step `since`, and ends now. */
  span(warp: Warp, cat: Category, name: string, since: number, details: Details = {}): void {
    this.emit({
      name,
      cat,
      ph: "X",
      ts: since,
      dur: this.launch.steps - since,
      ...this.place(warp, details, warp.operation),
    });
  }

  private idOf(block: Block): number {
    return linearIndex(block.coordinates, this.launch.geometry.grid);
  }

  private place(warp: Warp, details: Details, operation: Operation): Pick<TraceEvent, "pid" | "tid" | "args"> {
    let at = this.sites.get(operation);
    if (at === undefined) this.sites.set(operation, (at = describeSite(this.launch, operation)));
    return { pid: this.idOf(warp.block), tid: warp.index, args: { ...details, at } };
  }
}
