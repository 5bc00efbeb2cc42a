/** The collectives that move data, once the members have met. Each is MPI's own, called in pieces if it is too large. */
import { CALL_CODES, REDUCTION_CODES } from "../../../../compiler/targets/cpu/mpi.js";
import { REDUCER, state, STATE, TEAM } from "./layout.js";

/** The parameters of each, before the communicator. */
const COLLECTIVES = {
  allreduce: ["ptr", "ptr", "i32", "ptr", "ptr"],
  reduce: ["ptr", "ptr", "i32", "ptr", "ptr", "i32"],
  reduce_scatter_block: ["ptr", "ptr", "i32", "ptr", "ptr"],
  bcast: ["ptr", "i32", "ptr", "i32"],
  allgather: ["ptr", "i32", "ptr", "ptr", "i32", "ptr"],
  alltoall: ["ptr", "i32", "ptr", "ptr", "i32", "ptr"],
} as const;

/** The blocking form has the tuned algorithms. The other leaves the lock free for other blocks between its tests. */
function eitherForm([name, types]: readonly [string, readonly string[]]): string {
  const blocking = `@MPI_${name[0].toUpperCase()}${name.slice(1)}`;
  const args = [...types.map((type, i) => `${type} %argument${i}`), "ptr %comm"].join(", ");
  return `
declare i32 ${blocking}(${types.join(", ")}, ptr)
declare i32 @MPI_I${name}(${types.join(", ")}, ptr, ptr)

define internal void @${name}(${args}, i1 %mayBlock) {
  %request = alloca ptr
  call void @tilec_mpi_lock()
  br i1 %mayBlock, label %block, label %start
block:
  call i32 ${blocking}(${args})
  call void @tilec_mpi_unlock()
  ret void
start:
  call i32 @MPI_I${name}(${args}, ptr %request)
  call void @tilec_mpi_unlock()
  call void @complete(ptr %request)
  ret void
}`;
}

const code = (name: (typeof CALL_CODES)[number]): string => `i8 ${CALL_CODES.indexOf(name)}`;
const BYTE = "ptr @ompi_mpi_byte";
const ON_TEAM = "ptr %comm, i1 %mayBlock";

export const exchangesSource = (): string => `
; Every member has entered the collective, so it ends whatever else fails. It moves only while it is tested.
define internal void @complete(ptr %request) noinline {
  br label %look
look:
  %complete = call i1 @is_complete(ptr %request)
  br i1 %complete, label %done, label %yield
yield:
  call i32 @sched_yield()
  br label %look
done:
  ret void
}
${Object.entries(COLLECTIVES).map(eitherForm).join("\n")}

; Makes a type of %bytes bytes, whose elements lie %stride apart: one piece of each member's part.
define internal void @make_strided(ptr %typeAt, i32 %bytes, i64 %stride) noinline {
  %runAt = alloca ptr
  call void @tilec_mpi_lock()
  call i32 @MPI_Type_contiguous(i32 %bytes, ${BYTE}, ptr %runAt)
  %run = load ptr, ptr %runAt
  call i32 @MPI_Type_create_resized(ptr %run, i64 0, i64 %stride, ptr %typeAt)
  call i32 @MPI_Type_commit(ptr %typeAt)
  call i32 @MPI_Type_free(ptr %runAt)
  call void @tilec_mpi_unlock()
  ret void
}

; Moves %length elements of each part, from %to and %from on. A part has %partBytes, and may be longer than that.
define internal void @exchange_piece(ptr %team, i32 %kind, ptr %to, ptr %from, i32 %length, i64 %partBytes, i32 %root, i1 %mayBlock) {
  %stridedAt = alloca ptr
  ${TEAM.load("%team", "comm", "rank", "size")}
  ${STATE.load(state, "reducers")}
  %codes = bitcast i32 %kind to <4 x i8>
  %fields = zext <4 x i8> %codes to <4 x i32>
  %name = extractelement <4 x i8> %codes, i32 0
  %reduction = extractelement <4 x i32> %fields, i32 1
  %dtype = extractelement <4 x i32> %fields, i32 2
  %elementBytes = extractelement <4 x i32> %fields, i32 3
  %row = mul i32 %dtype, ${REDUCTION_CODES.length}
  %index = add i32 %row, %reduction
  %reducer = ${REDUCER.element("%reducers", "i32 %index")}
  ${REDUCER.load("%reducer", "type", "op")}
  %bytes = mul i32 %length, %elementBytes
  %wideBytes = zext i32 %bytes to i64
  %isWhole = icmp eq i64 %wideBytes, %partBytes
  %isInPlace = icmp eq ptr %to, %from
  switch i8 %name, label %parts [
    ${code("allReduce")}, label %allReduce
    ${code("reduceScatter")}, label %reduceScatter
    ${code("broadcast")}, label %broadcast
  ]

allReduce:
  ; MPI_IN_PLACE is the address 1.
  %source = select i1 %isInPlace, ptr inttoptr (i64 1 to ptr), ptr %from
  call void @allreduce(ptr %source, ptr %to, i32 %length, ptr %type, ptr %op, ${ON_TEAM})
  ret void

reduceScatter:
  br i1 %isWhole, label %scatter, label %reduce
scatter:
  call void @reduce_scatter_block(ptr %from, ptr %to, i32 %length, ptr %type, ptr %op, ${ON_TEAM})
  ret void
reduce:
  %owner = phi i32 [ 0, %reduceScatter ], [ %nextOwner, %reduce ]
  %wideOwner = zext i32 %owner to i64
  %skipped = mul i64 %wideOwner, %partBytes
  %part = getelementptr i8, ptr %from, i64 %skipped
  call void @reduce(ptr %part, ptr %to, i32 %length, ptr %type, ptr %op, i32 %owner, ${ON_TEAM})
  %nextOwner = add i32 %owner, 1
  %reduced = icmp eq i32 %nextOwner, %size
  br i1 %reduced, label %done, label %reduce

broadcast:
  %isRoot = icmp eq i32 %rank, %root
  %isApart = xor i1 %isInPlace, true
  %copies = and i1 %isRoot, %isApart
  br i1 %copies, label %copy, label %send
copy:
  call ptr @memcpy(ptr %to, ptr %from, i64 %wideBytes)
  br label %send
send:
  call void @bcast(ptr %to, i32 %bytes, ${BYTE}, i32 %root, ${ON_TEAM})
  ret void

parts:
  store ${BYTE}, ptr %stridedAt
  br i1 %isWhole, label %move, label %stride
stride:
  call void @make_strided(ptr %stridedAt, i32 %bytes, i64 %partBytes)
  br label %move
move:
  %unit = load ptr, ptr %stridedAt
  %units = select i1 %isWhole, i32 %bytes, i32 1
  %gathers = icmp eq ${code("allGather")}, %name
  br i1 %gathers, label %allGather, label %allToAll
allGather:
  call void @allgather(ptr %from, i32 %bytes, ${BYTE}, ptr %to, i32 %units, ptr %unit, ${ON_TEAM})
  br label %moved
allToAll:
  call void @alltoall(ptr %from, i32 %units, ptr %unit, ptr %to, i32 %units, ptr %unit, ${ON_TEAM})
  br label %moved
moved:
  br i1 %isWhole, label %done, label %free
free:
  call void @tilec_mpi_lock()
  call i32 @MPI_Type_free(ptr %stridedAt)
  call void @tilec_mpi_unlock()
  br label %done
done:
  ret void
}

; The pieces of all members together are at most one message. %count is not 0.
define internal void @exchange(ptr %team, i32 %kind, ptr %to, ptr %from, i64 %count, i32 %root, i1 %mayBlock) {
  ${TEAM.load("%team", "size")}
  ${STATE.load(state, "messageBytes")}
  %narrowBytes = lshr i32 %kind, 24
  %elementBytes = zext i32 %narrowBytes to i64
  %partBytes = mul i64 %count, %elementBytes
  %members = zext i32 %size to i64
  %acrossMembers = mul i64 %elementBytes, %members
  %fitting = udiv i64 %messageBytes, %acrossMembers
  %longest = call i64 @llvm.umax.i64(i64 %fitting, i64 1)
  br label %piece
piece:
  %first = phi i64 [ 0, %0 ], [ %end, %piece ]
  %left = sub i64 %count, %first
  %taken = call i64 @llvm.umin.i64(i64 %left, i64 %longest)
  %length = trunc i64 %taken to i32
  %offset = mul i64 %first, %elementBytes
  %pieceTo = getelementptr i8, ptr %to, i64 %offset
  %pieceFrom = getelementptr i8, ptr %from, i64 %offset
  call void @exchange_piece(ptr %team, i32 %kind, ptr %pieceTo, ptr %pieceFrom, i32 %length, i64 %partBytes, i32 %root, i1 %mayBlock)
  %end = add i64 %first, %taken
  %finished = icmp eq i64 %end, %count
  br i1 %finished, label %done, label %piece
done:
  ret void
}
`;
