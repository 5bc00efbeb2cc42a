/**
 * Finds that every rank waits, for a signal or in a collective, and that none can go on. It uses no timeout, so a slow
 * rank is never taken for a stuck one.
 *
 * A block that has waited long votes. Once all of a rank's unfinished blocks have, the rank sends a notice to all ranks.
 * The notices go in rounds: blocks vote for the next round only when all the notices of the last have come, and only
 * after another look at what they wait for. A notice also tells since which round no block of its rank has woken.
 *
 * Suppose that no rank has woken between its notices of two rounds. Then all were waiting when the last notice of the
 * first round was sent, no put was in flight, and every block has looked in vain since. So none will ever wake.
 */
import { CALL, FAILURE, FRAME, LAUNCH, MOST_TEAMS, NOTICE, state, STATE, TEAM, WAIT } from "./layout.js";

/** A wait that has lasted this long, and so much more for each rank, is worth the messages. */
const LONG_NANOSECONDS = 800_000_000;
const LONG_NANOSECONDS_EACH = 100_000_000;

/** The caller of each of these holds the lock. */
const noticesSource = (): string => `
define internal ptr @notice(i32 %index) {
  ${STATE.load(state, "notices")}
  %notice = ${NOTICE.element("%notices", "i32 %index")}
  ret ptr %notice
}

; Gives the last round in which all ranks have given notice, and the first since which none has woken.
define internal [2 x i64] @survey() {
  ${STATE.load(state, "worldSize")}
  br label %read
read:
  %i = phi i32 [ 0, %0 ], [ %next, %read ]
  %lowest = phi i64 [ -1, %0 ], [ %complete, %read ]
  %highest = phi i64 [ 0, %0 ], [ %steady, %read ]
  %notice = call ptr @notice(i32 %i)
  ${NOTICE.load("%notice", "round", "steadySince")}
  %complete = call i64 @llvm.umin.i64(i64 %lowest, i64 %round)
  %steady = call i64 @llvm.umax.i64(i64 %highest, i64 %steadySince)
  %next = add i32 %i, 1
  %finished = icmp eq i32 %next, %worldSize
  br i1 %finished, label %done, label %read
done:
  %first = insertvalue [2 x i64] poison, i64 %complete, 0
  %both = insertvalue [2 x i64] %first, i64 %steady, 1
  ret [2 x i64] %both
}

; Whether, by its notice, some member has not entered this rank's collective. If all have, its messages are on their way.
define internal i1 @misses_member(ptr %team) {
  ${TEAM.load("%team", "handle", "rank", "size", "members", "sequence")}
  %place = urem i32 %handle, ${MOST_TEAMS}
  br label %read
read:
  %i = phi i32 [ 0, %0 ], [ %next, %read ]
  %soFar = phi i1 [ false, %0 ], [ %misses, %read ]
  %memberAt = getelementptr i32, ptr %members, i32 %i
  %member = load i32, ptr %memberAt
  %notice = call ptr @notice(i32 %member)
  %sequences = ${NOTICE.at("%notice", "sequences")}
  %enteredAt = getelementptr i64, ptr %sequences, i32 %place
  %entered = load i64, ptr %enteredAt
  %isBehind = icmp ult i64 %entered, %sequence
  %isOther = icmp ne i32 %i, %rank
  %isMissing = and i1 %isBehind, %isOther
  %misses = or i1 %soFar, %isMissing
  %next = add i32 %i, 1
  %finished = icmp eq i32 %next, %size
  br i1 %finished, label %done, label %read
done:
  ret i1 %misses
}

define internal void @describe_wait(ptr %notice, ptr %wait) {
  ${WAIT.load("%wait", "team", "flag", "comparison", "wanted")}
  %isSignal = icmp eq ptr %team, null
  br i1 %isSignal, label %signal, label %collective
signal:
  %position = call i64 @position(ptr %flag, i64 1)
  %seen = load atomic i64, ptr %flag monotonic, align 8
  ${NOTICE.store("%notice", { teamSize: 0, flag: "%position", seen: "%seen", comparison: "%comparison", wanted: "%wanted" })}
  ret void
collective:
  ${TEAM.load("%team", "rank", "size", "members", "calls")}
  %call = ${CALL.element("%calls", "i32 %rank")}
  %copy = ${NOTICE.at("%notice", "call")}
  call ptr @memcpy(ptr %copy, ptr %call, i64 ${CALL.bytes})
  %last = sub i32 %size, 1
  %lastAt = getelementptr i32, ptr %members, i32 %last
  %firstMember = load i32, ptr %members
  %lastMember = load i32, ptr %lastAt
  ${NOTICE.store("%notice", { teamSize: "%size", firstMember: "%firstMember", lastMember: "%lastMember" })}
  ret void
}

; The two outboxes take turns. One is used again after the notices of a later round have come, by when all have read it.
define internal void @give_notice(ptr %wait) {
  %request = alloca ptr
  ${STATE.load(state, "noticeComm", "worldRank", "worldSize", "isSteady")}
  %own = call ptr @notice(i32 %worldRank)
  ${NOTICE.load("%own", "round", "steadySince")}
  %thisRound = add i64 %round, 1
  %hasWoken = icmp eq i32 %isSteady, 0
  %since = select i1 %hasWoken, i64 %thisRound, i64 %steadySince
  ${NOTICE.store("%own", { round: "%thisRound", steadySince: "%since" })}
  call void @describe_wait(ptr %own, ptr %wait)
  call void @start_ballot(i32 1)
  %sequences = ${NOTICE.at("%own", "sequences")}
  br label %record
record:
  %place = phi i32 [ 0, %0 ], [ %nextPlace, %record ]
  %team = call ptr @team(i32 %place)
  ${TEAM.load("%team", "sequence")}
  %sequenceAt = getelementptr i64, ptr %sequences, i32 %place
  store i64 %sequence, ptr %sequenceAt
  %nextPlace = add i32 %place, 1
  %recorded = icmp eq i32 %nextPlace, ${MOST_TEAMS}
  br i1 %recorded, label %post, label %record
post:
  %narrowRound = trunc i64 %thisRound to i32
  %turn = and i32 %narrowRound, 1
  %index = add i32 %worldSize, %turn
  %outbox = call ptr @notice(i32 %index)
  call ptr @memcpy(ptr %outbox, ptr %own, i64 ${NOTICE.bytes})
  br label %choose
choose:
  %i = phi i32 [ 0, %post ], [ %next, %step ]
  %isSelf = icmp eq i32 %i, %worldRank
  br i1 %isSelf, label %step, label %send
send:
  ; A blocking send could wait for a rank that is busy, and with which this one has nothing to do.
  call i32 @MPI_Isend(ptr %outbox, i32 ${NOTICE.bytes}, ptr @ompi_mpi_byte, i32 %i, i32 0, ptr %noticeComm, ptr %request)
  call i32 @MPI_Request_free(ptr %request)
  br label %step
step:
  %next = add i32 %i, 1
  %sent = icmp eq i32 %next, %worldSize
  br i1 %sent, label %done, label %choose
done:
  ret void
}

; Discards the votes so far.
define internal void @start_ballot(i32 %isSteady) {
  ${STATE.load(state, "ballot")}
  %next = add i64 %ballot, 1
  ${STATE.store(state, { ballot: "%next", votes: 0, isSteady: "%isSteady" })}
  ret void
}

; A block learns of a ballot in one turn of its wait, and votes in the next.
define internal void @vote(ptr %wait, i64 %unfinished) {
  ${STATE.load(state, "ballot", "votes")}
  ${WAIT.load("%wait", "team", "knownBallot", "votedBallot")}
  ${WAIT.store("%wait", { knownBallot: "%ballot" })}
  %hasLooked = icmp eq i64 %knownBallot, %ballot
  br i1 %hasLooked, label %decide, label %done
decide:
  %hasVoted = icmp eq i64 %votedBallot, %ballot
  br i1 %hasVoted, label %count, label %qualify
qualify:
  %isSignal = icmp eq ptr %team, null
  br i1 %isSignal, label %cast, label %members
members:
  %misses = call i1 @misses_member(ptr %team)
  br i1 %misses, label %cast, label %done
cast:
  %more = add i64 %votes, 1
  ${STATE.store(state, { votes: "%more" })}
  ${WAIT.store("%wait", { votedBallot: "%ballot" })}
  br label %count
count:
  %total = phi i64 [ %votes, %decide ], [ %more, %cast ]
  %allWait = icmp eq i64 %total, %unfinished
  br i1 %allWait, label %notify, label %done
notify:
  call void @give_notice(ptr %wait)
  br label %done
done:
  ret void
}
`;

export const deadlocksSource = (): string => `
${noticesSource()}

define internal i1 @is_long(i64 %nanoseconds) {
  ${STATE.load(state, "worldSize")}
  %ranks = zext i32 %worldSize to i64
  %allowance = mul i64 %ranks, ${LONG_NANOSECONDS_EACH}
  %limit = add i64 %allowance, ${LONG_NANOSECONDS}
  %isLong = icmp ugt i64 %nanoseconds, %limit
  ret i1 %isLong
}

; One turn of a long wait. It fails the launch if the ranks are deadlocked.
define internal void @watch(ptr %wait) noinline {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "launch", "blocks")}
  ; The blocks that have finished are counted first, so that the quiet completes their puts too.
  %finishedAt = ${LAUNCH.at("%launch", "finishedBlocks")}
  %finished = load atomic i64, ptr %finishedAt acquire, align 8
  %unfinished = sub i64 %blocks, %finished
  call void @tilec_mpi_quiet()
  call void @tilec_mpi_lock()
  %rounds = call [2 x i64] @survey()
  %complete = extractvalue [2 x i64] %rounds, 0
  %steady = extractvalue [2 x i64] %rounds, 1
  %isDeadlock = icmp ult i64 %steady, %complete
  br i1 %isDeadlock, label %deadlock, label %compare
deadlock:
  call void @tilec_mpi_unlock()
  ${STATE.store(state, { isBroken: 1 })}
  ${WAIT.load("%wait", "site")}
  call void @fail_at(i32 %site, i32 ${FAILURE.deadlock}, i32 0, i64 0)
  unreachable
compare:
  ${STATE.load(state, "worldRank")}
  %own = call ptr @notice(i32 %worldRank)
  ${NOTICE.load("%own", "round")}
  %isOpen = icmp eq i64 %round, %complete
  br i1 %isOpen, label %vote, label %done
vote:
  call void @vote(ptr %wait, i64 %unfinished)
  br label %done
done:
  call void @tilec_mpi_unlock()
  ret void
}

define internal void @note_waking() noinline {
  call void @tilec_mpi_lock()
  call void @start_ballot(i32 0)
  call void @tilec_mpi_unlock()
  ret void
}

; Comes before anything that a block does after a wait.
define internal void @end_wait(ptr %wait) alwaysinline {
  ${WAIT.load("%wait", "votedBallot")}
  %hasVoted = icmp ne i64 %votedBallot, 0
  br i1 %hasVoted, label %wake, label %done
wake:
  call void @note_waking()
  br label %done
done:
  ret void
}
`;
