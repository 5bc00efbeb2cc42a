/**
 * Runs the blocks of a kernel that uses ranks, between the thread pool and the kernel's own entry point.
 *
 * A GPU runs all the blocks of a kernel that waits at once. Here they are claimed one at a time, and a block that has to
 * wait starts one more thread if any block is unclaimed. So no block waits for one that cannot start, and a kernel whose
 * waits are short runs on the pool's threads alone.
 */
import { CACHE_LINE } from "../../../../compiler/cpu/processor.js";
import { FAILURE, FRAME, HOST_CALL, LAUNCH, NO_SITE, state, STATE } from "./layout.js";

const JOIN_MICROSECONDS = 20;

export const blocksSource = (): string => `
define internal ptr @frame() {
  ${STATE.load(state, "key")}
  %frame = call ptr @pthread_getspecific(i64 %key)
  ret ptr %frame
}

define internal i1 @has_failed(ptr %frame) {
  ${FRAME.load("%frame", "launch")}
  %failureAt = ${LAUNCH.at("%launch", "failure")}
  %failure = load atomic i32, ptr %failureAt monotonic, align 4
  %failed = icmp ne i32 %failure, ${FAILURE.none}
  ret i1 %failed
}

; Ends the current block, and the thread's part in the launch. The caller does not hold the lock.
define internal void @leave() noreturn {
  %frame = call ptr @frame()
  call void @_longjmp(ptr %frame, i32 1)
  unreachable
}

; Only the first failure of a launch is kept.
define internal void @fail(i32 %failure, i32 %subject, i64 %first, i64 %second, i64 %third) noreturn {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "launch")}
  %failureAt = ${LAUNCH.at("%launch", "failure")}
  %outcome = cmpxchg ptr %failureAt, i32 ${FAILURE.none}, i32 %failure seq_cst seq_cst
  %isFirst = extractvalue { i32, i1 } %outcome, 1
  br i1 %isFirst, label %record, label %leave
record:
  ${LAUNCH.store("%launch", { subject: "%subject" })}
  %firstAt = ${LAUNCH.at("%launch", "facts")}
  %secondAt = getelementptr i64, ptr %firstAt, i64 1
  %thirdAt = getelementptr i64, ptr %firstAt, i64 2
  store i64 %first, ptr %firstAt
  store i64 %second, ptr %secondAt
  store i64 %third, ptr %thirdAt
  br label %leave
leave:
  call void @leave()
  unreachable
}

; The failure of a collective or a wait, whose site is the second fact.
define internal void @fail_at(i32 %site, i32 %failure, i32 %subject, i64 %first) noreturn {
  %second = sext i32 %site to i64
  call void @fail(i32 %failure, i32 %subject, i64 %first, i64 %second, i64 0)
  unreachable
}

; A failed assertion ends only its own block, for which the others may be waiting.
define internal void @fail_if_asserted(ptr %launch) alwaysinline {
  ${LAUNCH.load("%launch", "assertionFlag")}
  %logs = icmp ne ptr %assertionFlag, null
  br i1 %logs, label %look, label %done
look:
  %flag = load atomic i32, ptr %assertionFlag monotonic, align 4
  %asserted = icmp ne i32 %flag, 0
  br i1 %asserted, label %fail, label %done
fail:
  call void @fail(i32 ${FAILURE.assertion}, i32 0, i64 0, i64 0, i64 0)
  unreachable
done:
  ret void
}

define void @tilec_mpi_fail_check(i32 %index, i64 %first, i64 %second, i64 %third) {
  call void @fail(i32 ${FAILURE.check}, i32 %index, i64 %first, i64 %second, i64 %third)
  unreachable
}

; Runs the given blocks or, if the kernel waits and has several, claims blocks until none is left.
define internal void @run_blocks(ptr %frame, ptr %scratch, i64 %first, i64 %end) noinline {
  ${FRAME.load("%frame", "launch", "grid", "blocks")}
  ${LAUNCH.load("%launch", "entry", "parameters", "waits")}
  %nextAt = ${LAUNCH.at("%launch", "nextBlock")}
  br label %look
look:
  %failed = call i1 @has_failed(ptr %frame)
  br i1 %failed, label %done, label %choose
choose:
  %mayWait = icmp ne i32 %waits, 0
  %hasSeveral = icmp ugt i64 %blocks, 1
  %claims = and i1 %mayWait, %hasSeveral
  br i1 %claims, label %claim, label %given
given:
  ${FRAME.store("%frame", { hasRecruited: 1, polls: 0 })}
  call void %entry(ptr %parameters, ptr %scratch, ptr %grid, i64 %first, i64 %end)
  br label %done
claim:
  %block = atomicrmw add ptr %nextAt, i64 1 monotonic
  %exists = icmp ult i64 %block, %blocks
  br i1 %exists, label %run, label %done
run:
  ${FRAME.store("%frame", { hasRecruited: 0, polls: 0 })}
  %next = add i64 %block, 1
  call void %entry(ptr %parameters, ptr %scratch, ptr %grid, i64 %block, i64 %next)
  call void @fail_if_asserted(ptr %launch)
  %finishedAt = ${LAUNCH.at("%launch", "finishedBlocks")}
  atomicrmw add ptr %finishedAt, i64 1 release
  br label %look
done:
  ret void
}

; Gives the thread a frame, to which a block that fails jumps back.
define internal void @run_in_frame(ptr %launch, ptr %scratch, ptr %grid, i64 %first, i64 %end) noinline {
  %frame = alloca [${FRAME.bytes} x i8], align 16
  %narrow = load <3 x i32>, ptr %grid, align 4
  %counts = zext <3 x i32> %narrow to <3 x i64>
  %blocks = call i64 @llvm.vector.reduce.mul.v3i64(<3 x i64> %counts)
  ${FRAME.store("%frame", { launch: "%launch", grid: "%grid", blocks: "%blocks", staging: "null" })}
  ${STATE.load(state, "key")}
  call i32 @pthread_setspecific(i64 %key, ptr %frame)
  %jumped = call i32 @_setjmp(ptr %frame) returns_twice
  %starts = icmp eq i32 %jumped, 0
  br i1 %starts, label %run, label %left
run:
  call void @run_blocks(ptr %frame, ptr %scratch, i64 %first, i64 %end)
  br label %done
left:
  call void @note_waking()
  br label %done
done:
  ${FRAME.load("%frame", "staging")}
  call void @free(ptr %staging)
  ret void
}

; The thread pool calls this in place of the kernel. It returns once the extra threads have ended too.
define void @tilec_mpi_run(ptr %launch, ptr %scratch, ptr %grid, i64 %first, i64 %end) {
  call void @run_in_frame(ptr %launch, ptr %scratch, ptr %grid, i64 %first, i64 %end)
  %extraAt = ${LAUNCH.at("%launch", "extraThreads")}
  br label %check
check:
  %extra = load atomic i32, ptr %extraAt acquire, align 4
  %ended = icmp eq i32 %extra, 0
  br i1 %ended, label %done, label %sleep
sleep:
  call i32 @usleep(i32 ${JOIN_MICROSECONDS})
  br label %check
done:
  ret void
}

; Its memory is a cache line that holds the launch and the grid, and then its scratch.
define internal ptr @extra_thread(ptr %memory) {
  %launch = load ptr, ptr %memory
  %gridAt = getelementptr ptr, ptr %memory, i64 1
  %grid = load ptr, ptr %gridAt
  %scratch = getelementptr i8, ptr %memory, i64 ${CACHE_LINE}
  call void @run_in_frame(ptr %launch, ptr %scratch, ptr %grid, i64 0, i64 0)
  call void @free(ptr %memory)
  %extraAt = ${LAUNCH.at("%launch", "extraThreads")}
  atomicrmw sub ptr %extraAt, i32 1 release
  ret ptr null
}

; Starts a thread for the unclaimed blocks. Once for each block is enough, since that thread does the same if it waits.
define internal void @recruit(ptr %frame) {
  %thread = alloca ptr
  ${FRAME.load("%frame", "launch", "grid", "blocks", "hasRecruited")}
  %nextAt = ${LAUNCH.at("%launch", "nextBlock")}
  %next = load atomic i64, ptr %nextAt monotonic, align 8
  %anyLeft = icmp ult i64 %next, %blocks
  %isFirst = icmp eq i32 %hasRecruited, 0
  %needed = and i1 %anyLeft, %isFirst
  br i1 %needed, label %allocate, label %done
allocate:
  ${FRAME.store("%frame", { hasRecruited: 1 })}
  ${LAUNCH.load("%launch", "scratchBytes")}
  %extraAt = ${LAUNCH.at("%launch", "extraThreads")}
  %others = atomicrmw add ptr %extraAt, i32 1 seq_cst
  %bytes = add i64 %scratchBytes, ${2 * CACHE_LINE}
  %memory = call ptr @tilec_mpi_allocate(i64 %bytes)
  %noMemory = icmp eq ptr %memory, null
  br i1 %noMemory, label %exhausted, label %start
start:
  store ptr %launch, ptr %memory
  %gridAt = getelementptr ptr, ptr %memory, i64 1
  store ptr %grid, ptr %gridAt
  %error = call i32 @pthread_create(ptr %thread, ptr null, ptr @extra_thread, ptr %memory)
  %refused = icmp ne i32 %error, 0
  br i1 %refused, label %exhausted, label %started
started:
  %handle = load ptr, ptr %thread
  call i32 @pthread_detach(ptr %handle)
  br label %done
exhausted:
  call void @free(ptr %memory)
  atomicrmw sub ptr %extraAt, i32 1 seq_cst
  call void @fail(i32 ${FAILURE.exhausted}, i32 %others, i64 0, i64 0, i64 0)
  unreachable
done:
  ret void
}

; The host's collectives run as a kernel of one block, with this entry point.
define void @tilec_mpi_host_entry(ptr %call, ptr %scratch, ptr %grid, i64 %first, i64 %end) {
  ${HOST_CALL.load("%call", "handle", "kind", "to", "from", "count", "root")}
  call void @tilec_mpi_collective(i32 %handle, i32 %kind, ptr %to, ptr %from, i64 %count, i32 %root, i32 ${NO_SITE})
  ret void
}

@one_block = private constant [4 x i32] [i32 1, i32 1, i32 1, i32 0]

define void @tilec_mpi_run_on_host(ptr %launch, i32 %handle, i32 %kind, ptr %to, ptr %from, i64 %count, i32 %root) {
  ${LAUNCH.load("%launch", "parameters")}
  ${HOST_CALL.store("%parameters", { handle: "%handle", kind: "%kind", to: "%to", from: "%from", count: "%count", root: "%root" })}
  call void @run_in_frame(ptr %launch, ptr null, ptr @one_block, i64 0, i64 1)
  ret void
}
`;
