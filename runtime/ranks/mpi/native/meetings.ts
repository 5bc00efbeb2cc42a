/**
 * Every collective starts with a meeting, in which each member learns the others' calls. MPI does not check that they
 * match, and hangs or gives wrong numbers if they do not. `sync` and the host's `gather` are the meeting alone.
 *
 * Members that share memory post their calls there, at the cost of one cache line from each. Others use `MPI_Iallgather`.
 */
import { CALL_CODES } from "../../../../compiler/targets/cpu/mpi.js";
import { WORLD } from "../../../../core/ranks/model.js";
import { GATHERED_BYTES } from "../../engine.js";
import { CALL, FAILURE, FRAME, MOST_TEAMS, state, STATE, TEAM, WAIT } from "./layout.js";

const PREFETCH_TO_WRITE = 1;
const PREFETCH_TO_FIRST_CACHE = 3;
const PREFETCH_DATA = 1;
const GATHER = CALL_CODES.indexOf("gather");
const HEADER_BYTES = CALL.offsets.payload;
/** The fields from `kind` to `from`, as one integer. */
const MATCHED = `i${8 * (CALL.offsets.handle - CALL.offsets.kind)}`;

const query = (field: "rank" | "size"): string => `
define i32 @tilec_mpi_${field}(i32 %wanted) {
  %team = call ptr @team(i32 %wanted)
  ${TEAM.load("%team", "handle", field)}
  %isMember = icmp eq i32 %handle, %wanted
  %answer = select i1 %isMember, i32 %${field}, i32 -1
  ret i32 %answer
}`;

export const teamsSource = (): string => `
define internal ptr @team(i32 %handle) {
  ${STATE.load(state, "teams")}
  %place = urem i32 %handle, ${MOST_TEAMS}
  %team = ${TEAM.element("%teams", "i32 %place")}
  ret ptr %team
}
${query("rank")}
${query("size")}

; The compiler may move this above the checks of its arguments.
define i32 @tilec_mpi_world_rank(i32 %handle, i32 %rank) {
  %size = call i32 @tilec_mpi_size(i32 %handle)
  %limit = call i32 @llvm.smax.i32(i32 %size, i32 0)
  %exists = icmp ult i32 %rank, %limit
  br i1 %exists, label %find, label %none
find:
  %team = call ptr @team(i32 %handle)
  ${TEAM.load("%team", "members")}
  %memberAt = getelementptr i32, ptr %members, i32 %rank
  %member = load i32, ptr %memberAt
  ret i32 %member
none:
  ret i32 -1
}
`;

export const meetingsSource = (): string => `
; One turn of waiting for the members. A block stays for a while after another has failed, to keep the ranks in step.
define internal void @await_members(ptr %wait) noinline {
  %waited = call i64 @pause(ptr %wait)
  %isLong = call i1 @is_long(i64 %waited)
  br i1 %isLong, label %long, label %done
long:
  %frame = call ptr @frame()
  %failed = call i1 @has_failed(ptr %frame)
  br i1 %failed, label %abandon, label %stay
abandon:
  ${STATE.store(state, { isBroken: 1 })}
  call void @leave()
  unreachable
stay:
  call void @watch(ptr %wait)
  br label %done
done:
  ret void
}

; Copies a call, but for its sequence.
define internal void @copy_call(ptr %to, ptr %from) alwaysinline {
  %target = ${CALL.at("%to", "kind")}
  %source = ${CALL.at("%from", "kind")}
  call void @llvm.memcpy.p0.p0.i64(ptr %target, ptr %source, i64 ${HEADER_BYTES - CALL.offsets.kind}, i1 false)
  %name = load i8, ptr %source
  %gathers = icmp eq i8 %name, ${GATHER}
  br i1 %gathers, label %payload, label %done
payload:
  %payloadTo = ${CALL.at("%to", "payload")}
  %payloadFrom = ${CALL.at("%from", "payload")}
  call ptr @memcpy(ptr %payloadTo, ptr %payloadFrom, i64 ${GATHERED_BYTES})
  br label %done
done:
  ret void
}

; A member uses its two places in turn. It posts to one again only after a later meeting, by when all have read it.
define internal void @meet_in_memory(ptr %team, ptr %call, ptr %wait) {
  ${TEAM.load("%team", "rank", "size", "boards", "calls", "sequence")}
  %turn = and i64 %sequence, 1
  %ownAt = getelementptr ptr, ptr %boards, i32 %rank
  %ownBoard = load ptr, ptr %ownAt
  %own = ${CALL.element("%ownBoard", "i64 %turn")}
  call void @copy_call(ptr %own, ptr %call)
  store atomic i64 %sequence, ptr %own release, align 8
  br label %find
find:
  %i = phi i32 [ 0, %0 ], [ %next, %step ]
  %boardAt = getelementptr ptr, ptr %boards, i32 %i
  %board = load ptr, ptr %boardAt
  %posted = ${CALL.element("%board", "i64 %turn")}
  %isSelf = icmp eq i32 %i, %rank
  br i1 %isSelf, label %step, label %look
look:
  %seen = load atomic i64, ptr %posted acquire, align 8
  %arrived = icmp eq i64 %seen, %sequence
  br i1 %arrived, label %take, label %pause
pause:
  call void @await_members(ptr %wait)
  br label %look
take:
  %copy = ${CALL.element("%calls", "i32 %i")}
  call void @copy_call(ptr %copy, ptr %posted)
  br label %step
step:
  %next = add i32 %i, 1
  %finished = icmp eq i32 %next, %size
  br i1 %finished, label %done, label %find
done:
  ; All have now read the other place. Taking its cache line back at once saves the next meeting a round trip.
  %nextTurn = xor i64 %turn, 1
  %upcoming = ${CALL.element("%ownBoard", "i64 %nextTurn")}
  call void @llvm.prefetch.p0(ptr %upcoming, i32 ${PREFETCH_TO_WRITE}, i32 ${PREFETCH_TO_FIRST_CACHE}, i32 ${PREFETCH_DATA})
  ret void
}

define internal void @meet_by_messages(ptr %team, ptr %wait) {
  %request = alloca ptr
  ${TEAM.load("%team", "comm", "calls")}
  call void @tilec_mpi_lock()
  call i32 @MPI_Iallgather(ptr inttoptr (i64 1 to ptr), i32 0, ptr @ompi_mpi_byte, ptr %calls, i32 ${CALL.bytes}, ptr @ompi_mpi_byte, ptr %comm, ptr %request)
  call void @tilec_mpi_unlock()
  br label %look
look:
  %complete = call i1 @is_complete(ptr %request)
  br i1 %complete, label %done, label %pause
pause:
  call void @await_members(ptr %wait)
  br label %look
done:
  ret void
}

; Fails on every member unless all made the same call. Otherwise tells whether all of them are alone on their ranks.
define internal i1 @compare_calls(ptr %team, ptr %call, i32 %site) {
  ${TEAM.load("%team", "handle", "size", "calls")}
  %ownAt = ${CALL.at("%call", "kind")}
  %own = load ${MATCHED}, ptr %ownAt, align 8
  br label %compare
compare:
  %i = phi i32 [ 0, %0 ], [ %next, %step ]
  %soFar = phi i32 [ 1, %0 ], [ %allAlone, %step ]
  %other = ${CALL.element("%calls", "i32 %i")}
  %theirsAt = ${CALL.at("%other", "kind")}
  %theirs = load ${MATCHED}, ptr %theirsAt, align 8
  %same = icmp eq ${MATCHED} %own, %theirs
  br i1 %same, label %step, label %disagree
step:
  ${CALL.load("%other", "isAlone")}
  %allAlone = and i32 %soFar, %isAlone
  %next = add i32 %i, 1
  %finished = icmp eq i32 %next, %size
  br i1 %finished, label %done, label %compare
disagree:
  ; Every member has seen the same calls, so the team is still in step.
  %busyAt = ${TEAM.at("%team", "isBusy")}
  store atomic i32 0, ptr %busyAt release, align 4
  %member = zext i32 %i to i64
  call void @fail_at(i32 %site, i32 ${FAILURE.disagreed}, i32 %handle, i64 %member)
  unreachable
done:
  %result = icmp ne i32 %allAlone, 0
  ret i1 %result
}

; For a gather, the host has put the payload in this rank's own call.
define void @tilec_mpi_collective(i32 %handle, i32 %kind, ptr %to, ptr %from, i64 %count, i32 %root, i32 %site) {
  %wait = alloca [${WAIT.bytes} x i8], align 8
  store [${WAIT.bytes / 8} x i64] zeroinitializer, ptr %wait
  %team = call ptr @team(i32 %handle)
  ${WAIT.store("%wait", { site: "%site", team: "%team" })}
  %busyAt = ${TEAM.at("%team", "isBusy")}
  %wasBusy = atomicrmw xchg ptr %busyAt, i32 1 acquire
  %isTaken = icmp ne i32 %wasBusy, 0
  br i1 %isTaken, label %busy, label %enter
busy:
  call void @fail_at(i32 %site, i32 ${FAILURE.busy}, i32 %handle, i64 0)
  unreachable
enter:
  ; A launch that has failed reports this team's calls, so they must stay as they are.
  %frame = call ptr @frame()
  %failed = call i1 @has_failed(ptr %frame)
  br i1 %failed, label %leave, label %describe
leave:
  store atomic i32 0, ptr %busyAt release, align 4
  call void @leave()
  unreachable
describe:
  ${FRAME.load("%frame", "blocks")}
  ${TEAM.load("%team", "rank", "calls", "boards", "sequence")}
  %number = add i64 %sequence, 1
  ${TEAM.store("%team", { sequence: "%number" })}
  %alone = icmp eq i64 %blocks, 1
  %isAlone = zext i1 %alone to i32
  %toPosition = call i64 @position(ptr %to, i64 %count)
  %fromPosition = call i64 @position(ptr %from, i64 %count)
  %call = ${CALL.element("%calls", "i32 %rank")}
  ${CALL.store("%call", { sequence: "%number", kind: "%kind", root: "%root", count: "%count" })}
  ${CALL.store("%call", { to: "%toPosition", from: "%fromPosition", handle: "%handle", isAlone: "%isAlone" })}
  %name = trunc i32 %kind to i8
  %isBarrier = icmp eq i8 %name, ${CALL_CODES.indexOf("barrier")}
  br i1 %isBarrier, label %quiet, label %meet
quiet:
  call void @tilec_mpi_quiet()
  br label %meet
meet:
  %sharesMemory = icmp ne ptr %boards, null
  br i1 %sharesMemory, label %inMemory, label %byMessages
inMemory:
  call void @meet_in_memory(ptr %team, ptr %call, ptr %wait)
  br label %compare
byMessages:
  call void @meet_by_messages(ptr %team, ptr %wait)
  br label %compare
compare:
  call void @end_wait(ptr %wait)
  %allAlone = call i1 @compare_calls(ptr %team, ptr %call, i32 %site)
  %moves = icmp ne i64 %count, 0
  br i1 %moves, label %exchange, label %done
exchange:
  ; A blocking call holds the lock, so two on different teams could wait for each other. There is only one world.
  %isWorld = icmp eq i32 %handle, ${WORLD}
  %mayBlock = or i1 %allAlone, %isWorld
  call void @exchange(ptr %team, i32 %kind, ptr %to, ptr %from, i64 %count, i32 %root, i1 %mayBlock)
  br label %done
done:
  store atomic i32 0, ptr %busyAt release, align 4
  ret void
}
`;
