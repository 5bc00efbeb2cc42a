/** The block IR as text: the tile IR's, with a tag for the place of each tile and a comment for each other decision. */
import type { ProgramText } from "../../artifact.js";
import { listProgram, type Annotations } from "../../ir/print.js";
import type { Op } from "../../ir/tile.js";
import { accessOf, isGpuOp } from "../../ir/walk.js";
import type { Layout } from "../../layout/layout.js";
import { scheduleOf, type AccessPlan, type BlockBuffer, type BlockOp, type BlockProgram } from "./ir.js";
import type { PlacedValue, Planned, PlannedAsyncMma, PlannedMma, ProductPlan } from "./ir.js";

const sentence = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(", ");

class Tags {
  private readonly tags = new Map<string, string>();

  /** `#0` is the first layout that the text has. */
  of({ register, lane, warp }: Layout): string {
    const text = `register [${register.join(" ")}], lane [${lane.join(" ")}], warp [${warp.join(" ")}]`;
    if (!this.tags.has(text)) this.tags.set(text, `#${this.tags.size}`);
    return this.tags.get(text) as string;
  }

  legend(): string[] {
    if (this.tags.size === 0) return [];
    const heading =
      "Layouts: what each bit of a register's, a lane's and a warp's number XORs into an element's position.";
    return [heading, ...[...this.tags].map(([text, tag]) => `${tag} = ${text}`)];
  }
}

function describeAccess(plan: AccessPlan, tags: Tags): string {
  return sentence(
    `up to ${plan.vector * plan.elementBytes} bytes at a time`,
    plan.reason && `(${plan.reason})`,
    !plan.mayChange && "read-only",
    plan.isByRole ? "by the loading role" : plan.path && `early by ${plan.path}`,
    plan.copiers && `copied in ${tags.of(plan.copiers)}`,
    plan.heldBack,
  );
}

function describeProduct(plan: ProductPlan, tags: Tags): string {
  const place = (layout: Layout | undefined): string => (layout ? tags.of(layout) : "shared memory");
  return sentence(
    `by ${plan.unit === "warp" ? plan.instruction.name : plan.unit}`,
    `a in ${place(plan.a)}`,
    `b in ${place(plan.b)}`,
    plan.metadata && `the metadata in ${place(plan.metadata)}`,
    plan.aScales && `the scales in ${place(plan.aScales)} and ${place(plan.bScales)}`,
    `the sum in ${place(plan.accumulator)}`,
    plan.isByRole && "started by the multiplying role",
    plan.note,
  );
}

function describeAllocation({ space, purpose, tileLayout }: BlockBuffer, offset: number | undefined): string {
  return sentence(
    purpose,
    offset !== undefined && `at ${space === "tensorMemory" ? "column" : "byte"} ${offset}`,
    tileLayout && `bases in bytes [${tileLayout.bases.join(" ")}]`,
  );
}

function describeOp(op: Op, tags: Tags): string {
  const { isAhead, isByLoader, offset, scratch }: BlockOp = op;
  const access: Planned<NonNullable<ReturnType<typeof accessOf>>> | undefined = accessOf(op);
  const plan = op.kind === "mma" ? (op as PlannedMma).plan : undefined;
  const product = isGpuOp(op, "wgmma") ? (op as PlannedAsyncMma).product : undefined;
  const schedule = scheduleOf(op);
  return sentence(
    isAhead && access && "for a later trip",
    isByLoader && "by the loading role",
    !isGpuOp(op, "tmaLoad", "tmaStore") && access?.plan && describeAccess(access.plan, tags),
    plan && describeProduct(plan, tags),
    product && `${product.columns} columns at a time`,
    schedule && `${schedule.stages} stages`,
    schedule?.productSpansTrips && "the product may run on into the next trip",
    isGpuOp(op, "allocate") && describeAllocation(op.buffer, offset),
    scratch && `through bytes ${scratch.start} to ${scratch.end} of shared memory`,
  );
}

export function listBlockProgram(program: BlockProgram): ProgramText {
  const { threads, sharedBytes, registerLimit } = program;
  const tags = new Tags();
  const annotations: Annotations = {
    ofValue({ layout, view, packed }: PlacedValue, nameOf) {
      if (view) return ` in ${nameOf(view.buffer)}`;
      return layout ? ` ${tags.of(layout)}${packed ? " packed" : ""}` : "";
    },
    ofOp: (op) => [describeOp(op, tags)].filter(Boolean),
    ofProgram: () => [
      sentence(
        `${threads.join("x")} threads`,
        registerLimit !== undefined && `${registerLimit} registers each`,
        sharedBytes !== undefined && `${sharedBytes} bytes of shared memory`,
      ),
      ...tags.legend(),
    ],
  };
  return listProgram(program, annotations);
}
