/** Puts, gets and atomics: plain accesses where the peer's memory can be addressed, and MPI's one-sided calls elsewhere. */
import { ATOMIC_CODES } from "../../../../compiler/targets/cpu/mpi.js";
import type { RemoteAtomic } from "../../../../core/ranks/model.js";
import { FAILURE, FRAME, SEGMENT, state, STATE } from "./layout.js";

const heapSource = (): string => `
; Gives the segment that holds an address, or null.
define internal ptr @segment(ptr %address) {
  ${STATE.load(state, "segments", "segmentCount")}
  br label %check
check:
  %i = phi i64 [ 0, %0 ], [ %next, %look ]
  %finished = icmp eq i64 %i, %segmentCount
  br i1 %finished, label %none, label %look
look:
  %segment = ${SEGMENT.element("%segments", "i64 %i")}
  ${SEGMENT.load("%segment", "bytes")}
  %offset = call i64 @offset(ptr %segment, ptr %address)
  %next = add i64 %i, 1
  %isInside = icmp ult i64 %offset, %bytes
  br i1 %isInside, label %found, label %check
found:
  ret ptr %segment
none:
  ret ptr null
}

define internal i64 @offset(ptr %segment, ptr %address) {
  ${SEGMENT.load("%segment", "base")}
  %start = ptrtoint ptr %base to i64
  %end = ptrtoint ptr %address to i64
  %offset = sub i64 %end, %start
  ret i64 %offset
}

; The position in the heap of %count elements, which is the same on every rank. No elements have the position 0.
define internal i64 @position(ptr %address, i64 %count) {
  %isEmpty = icmp eq i64 %count, 0
  br i1 %isEmpty, label %none, label %find
find:
  %segment = call ptr @segment(ptr %address)
  ${SEGMENT.load("%segment", "origin")}
  %offset = call i64 @offset(ptr %segment, ptr %address)
  %position = add i64 %origin, %offset
  ret i64 %position
none:
  ret i64 0
}

; The compiler may move this above the check of the peer.
define ptr @tilec_mpi_peer_address(ptr %address, i32 %peer) {
  ${STATE.load(state, "worldSize")}
  %segment = call ptr @segment(ptr %address)
  %isSymmetric = icmp ne ptr %segment, null
  %isRank = icmp ult i32 %peer, %worldSize
  %exists = and i1 %isSymmetric, %isRank
  br i1 %exists, label %find, label %none
find:
  ${SEGMENT.load("%segment", "peers")}
  %baseAt = getelementptr ptr, ptr %peers, i32 %peer
  %base = load ptr, ptr %baseAt
  %isNear = icmp ne ptr %base, null
  br i1 %isNear, label %near, label %none
near:
  %offset = call i64 @offset(ptr %segment, ptr %address)
  %there = getelementptr i8, ptr %base, i64 %offset
  ret ptr %there
none:
  ret ptr null
}

define internal ptr @window(ptr %segment, i32 %peer) {
  ${SEGMENT.load("%segment", "window")}
  %exists = icmp ne ptr %window, null
  br i1 %exists, label %found, label %none
found:
  ret ptr %window
none:
  call void @fail(i32 ${FAILURE.noWindow}, i32 %peer, i64 0, i64 0, i64 0)
  unreachable
}
`;

const copiesSource = (): string => `
; Starts a put or a get of at least one byte.
define internal void @start_copy(ptr %own, ptr %remote, i32 %peer, i64 %bytes, i32 %isPut) noinline {
  ${STATE.load(state, "messageBytes")}
  %segment = call ptr @segment(ptr %remote)
  %window = call ptr @window(ptr %segment, i32 %peer)
  %start = call i64 @offset(ptr %segment, ptr %remote)
  %puts = icmp ne i32 %isPut, 0
  %transfer = select i1 %puts, ptr @MPI_Put, ptr @MPI_Get
  call void @tilec_mpi_lock()
  ${SEGMENT.load("%segment", "isDirty")}
  %dirty = or i32 %isDirty, %isPut
  ${SEGMENT.store("%segment", { isDirty: "%dirty" })}
  br label %piece
piece:
  %first = phi i64 [ 0, %0 ], [ %end, %piece ]
  %left = sub i64 %bytes, %first
  %taken = call i64 @llvm.umin.i64(i64 %left, i64 %messageBytes)
  %length = trunc i64 %taken to i32
  %here = getelementptr i8, ptr %own, i64 %first
  %there = add i64 %start, %first
  call i32 %transfer(ptr %here, i32 %length, ptr @ompi_mpi_byte, i32 %peer, i64 %there, i32 %length, ptr @ompi_mpi_byte, ptr %window)
  %end = add i64 %first, %taken
  %finished = icmp eq i64 %end, %bytes
  br i1 %finished, label %done, label %piece
done:
  call void @tilec_mpi_unlock()
  ret void
}

; Waits until the gets from the peer have arrived, and the sources of the puts to it are free.
define internal void @finish_copies(ptr %remote, i32 %peer) noinline {
  %segment = call ptr @segment(ptr %remote)
  ${SEGMENT.load("%segment", "window")}
  call void @tilec_mpi_lock()
  call i32 @MPI_Win_flush_local(i32 %peer, ptr %window)
  call void @tilec_mpi_unlock()
  ret void
}

define void @tilec_mpi_copy(ptr %own, ptr %remote, i32 %peer, i64 %bytes, i32 %isPut) {
  %isEmpty = icmp eq i64 %bytes, 0
  br i1 %isEmpty, label %done, label %find
find:
  %there = call ptr @tilec_mpi_peer_address(ptr %remote, i32 %peer)
  %isNear = icmp ne ptr %there, null
  br i1 %isNear, label %near, label %far
near:
  %puts = icmp ne i32 %isPut, 0
  %to = select i1 %puts, ptr %there, ptr %own
  %from = select i1 %puts, ptr %own, ptr %there
  call ptr @memmove(ptr %to, ptr %from, i64 %bytes)
  br label %done
far:
  call void @start_copy(ptr %own, ptr %remote, i32 %peer, i64 %bytes, i32 %isPut)
  call void @finish_copies(ptr %remote, i32 %peer)
  br label %done
done:
  ret void
}

; Each element is stored and loaded as 8 bytes, so the buffer has that much to spare.
define void @tilec_mpi_begin_tile(i64 %bytes, i32 %isPut) {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "staging")}
  call void @free(ptr %staging)
  %room = add i64 %bytes, 8
  %buffer = call ptr @tilec_mpi_allocate(i64 %room)
  ${FRAME.store("%frame", { staging: "%buffer", isPut: "%isPut", runAddress: "null", runStart: 0, runEnd: 0 })}
  %noMemory = icmp eq ptr %buffer, null
  br i1 %noMemory, label %exhausted, label %done
exhausted:
  call void @fail(i32 ${FAILURE.exhausted}, i32 0, i64 0, i64 0, i64 0)
  unreachable
done:
  ret void
}

; Starts the copy of the current run, and tells whether there was one.
define internal i1 @send_run(ptr %frame) noinline {
  ${FRAME.load("%frame", "staging", "isPut", "runPeer", "runAddress", "runStart", "runEnd")}
  %bytes = sub i64 %runEnd, %runStart
  %exists = icmp ne i64 %bytes, 0
  br i1 %exists, label %send, label %done
send:
  %own = getelementptr i8, ptr %staging, i64 %runStart
  call void @start_copy(ptr %own, ptr %runAddress, i32 %runPeer, i64 %bytes, i32 %isPut)
  br label %done
done:
  ret i1 %exists
}

; Gives the element's position in the buffer. All the elements of a tile are in one tensor of one peer.
define i32 @tilec_mpi_stage_element(ptr %address, i32 %peer, i64 %bytes, i64 %bits) {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "staging", "runAddress", "runStart", "runEnd")}
  %length = sub i64 %runEnd, %runStart
  %expected = getelementptr i8, ptr %runAddress, i64 %length
  %follows = icmp eq ptr %address, %expected
  br i1 %follows, label %append, label %restart
restart:
  call i1 @send_run(ptr %frame)
  ${FRAME.store("%frame", { runPeer: "%peer", runAddress: "%address", runStart: "%runEnd" })}
  br label %append
append:
  %slot = getelementptr i8, ptr %staging, i64 %runEnd
  store i64 %bits, ptr %slot, align 1
  %end = add i64 %runEnd, %bytes
  ${FRAME.store("%frame", { runEnd: "%end" })}
  %position = trunc i64 %runEnd to i32
  ret i32 %position
}

define void @tilec_mpi_end_tile() {
  %frame = call ptr @frame()
  %sent = call i1 @send_run(ptr %frame)
  br i1 %sent, label %finish, label %done
finish:
  ${FRAME.load("%frame", "runAddress", "runPeer")}
  call void @finish_copies(ptr %runAddress, i32 %runPeer)
  br label %done
done:
  ret void
}

; The element is in the low bytes.
define i64 @tilec_mpi_staged(i32 %position) {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "staging")}
  %slot = getelementptr i8, ptr %staging, i32 %position
  %bits = load i64, ptr %slot, align 1
  ret i64 %bits
}

define void @tilec_mpi_acquire() {
  fence acquire
  ret void
}

define void @tilec_mpi_quiet() {
  fence seq_cst
  ${STATE.load(state, "hasWindows", "segments", "segmentCount")}
  %any = icmp ne i32 %hasWindows, 0
  br i1 %any, label %lock, label %done
lock:
  call void @tilec_mpi_lock()
  br label %look
look:
  %i = phi i64 [ 0, %lock ], [ %next, %step ]
  %segment = ${SEGMENT.element("%segments", "i64 %i")}
  ${SEGMENT.load("%segment", "isDirty", "window")}
  %inFlight = icmp ne i32 %isDirty, 0
  br i1 %inFlight, label %flush, label %step
flush:
  call i32 @MPI_Win_flush_all(ptr %window)
  ${SEGMENT.store("%segment", { isDirty: 0 })}
  br label %step
step:
  %next = add i64 %i, 1
  %finished = icmp eq i64 %next, %segmentCount
  br i1 %finished, label %unlock, label %look
unlock:
  call void @tilec_mpi_unlock()
  br label %done
done:
  ret void
}
`;

/** For each atomic but `cas`, the operation of `atomicrmw` and MPI's. */
const OPERATIONS: Readonly<Record<Exclude<RemoteAtomic, "cas">, { readonly llvm?: string; readonly mpi: string }>> = {
  add: { llvm: "add", mpi: "sum" },
  and: { llvm: "and", mpi: "band" },
  or: { llvm: "or", mpi: "bor" },
  xor: { llvm: "xor", mpi: "bxor" },
  exchange: { llvm: "xchg", mpi: "replace" },
  store: { llvm: "xchg", mpi: "replace" },
  load: { mpi: "no_op" },
};

function nearAtomic(type: "i32" | "i64"): string {
  const perform = (name: RemoteAtomic): string => {
    if (name === "load")
      return `%load.old = load atomic ${type}, ptr %address seq_cst, align ${type === "i32" ? 4 : 8}`;
    if (name !== "cas") return `%${name}.old = atomicrmw ${OPERATIONS[name].llvm} ptr %address, ${type} %first seq_cst`;
    return `%outcome = cmpxchg ptr %address, ${type} %first, ${type} %second seq_cst seq_cst
  %cas.old = extractvalue { ${type}, i1 } %outcome, 0`;
  };
  return `
define internal ${type} @atomic_${type}(ptr %address, i32 %code, ${type} %first, ${type} %second) {
  switch i32 %code, label %load [ ${ATOMIC_CODES.map((name, code) => `i32 ${code}, label %${name}`).join("  ")} ]
${ATOMIC_CODES.map((name) => `${name}:\n  ${perform(name)}\n  ret ${type} %${name}.old`).join("\n")}
}`;
}

const mpiOperations = ATOMIC_CODES.map((name) => (name === "cas" ? "null" : `@ompi_mpi_op_${OPERATIONS[name].mpi}`));

const atomicsSource = (): string => `
${[...new Set(Object.values(OPERATIONS).map(({ mpi }) => `@ompi_mpi_op_${mpi} = external global i8`))].join("\n")}
@operations = private constant [${mpiOperations.length} x ptr] [${mpiOperations.map((op) => `ptr ${op}`).join(", ")}]
${nearAtomic("i32")}
${nearAtomic("i64")}

; A word of 4 bytes is the low half of each buffer. The atomic is complete on return.
define internal i64 @atomic_in_window(ptr %segment, ptr %address, i32 %peer, i1 %isWide, i32 %code, i64 %first, i64 %second) noinline {
  %firstAt = alloca i64
  %secondAt = alloca i64
  %oldAt = alloca i64
  store i64 %first, ptr %firstAt
  store i64 %second, ptr %secondAt
  store i64 0, ptr %oldAt
  %window = call ptr @window(ptr %segment, i32 %peer)
  %offset = call i64 @offset(ptr %segment, ptr %address)
  %type = select i1 %isWide, ptr @ompi_mpi_uint64_t, ptr @ompi_mpi_uint32_t
  %opAt = getelementptr ptr, ptr @operations, i32 %code
  %op = load ptr, ptr %opAt
  call void @tilec_mpi_lock()
  %swaps = icmp eq ptr %op, null
  br i1 %swaps, label %swap, label %update
swap:
  call i32 @MPI_Compare_and_swap(ptr %secondAt, ptr %firstAt, ptr %oldAt, ptr %type, i32 %peer, i64 %offset, ptr %window)
  br label %flush
update:
  call i32 @MPI_Fetch_and_op(ptr %firstAt, ptr %oldAt, ptr %type, i32 %peer, i64 %offset, ptr %op, ptr %window)
  br label %flush
flush:
  call i32 @MPI_Win_flush(i32 %peer, ptr %window)
  call void @tilec_mpi_unlock()
  %old = load i64, ptr %oldAt
  ret i64 %old
}

; MPI's atomics are not atomic with the processor's, so where a segment has a window, every rank's go through it.
define i64 @tilec_mpi_atomic(ptr %address, i32 %peer, i64 %bytes, i32 %code, i64 %first, i64 %second) {
  %segment = call ptr @segment(ptr %address)
  ${SEGMENT.load("%segment", "window")}
  %there = call ptr @tilec_mpi_peer_address(ptr %address, i32 %peer)
  %isWide = icmp eq i64 %bytes, 8
  %hasWindow = icmp ne ptr %window, null
  %isFar = icmp eq ptr %there, null
  %needsMpi = or i1 %hasWindow, %isFar
  br i1 %needsMpi, label %far, label %near
far:
  %fetched = call i64 @atomic_in_window(ptr %segment, ptr %address, i32 %peer, i1 %isWide, i32 %code, i64 %first, i64 %second)
  ret i64 %fetched
near:
  br i1 %isWide, label %wide, label %narrow
wide:
  %old = call i64 @atomic_i64(ptr %there, i32 %code, i64 %first, i64 %second)
  ret i64 %old
narrow:
  %firstHalf = trunc i64 %first to i32
  %secondHalf = trunc i64 %second to i32
  %oldHalf = call i32 @atomic_i32(ptr %there, i32 %code, i32 %firstHalf, i32 %secondHalf)
  %widened = zext i32 %oldHalf to i64
  ret i64 %widened
}
`;

export const oneSidedSource = (): string => heapSource() + copiesSource() + atomicsSource();
