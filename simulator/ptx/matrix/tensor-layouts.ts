/** How registers and matrices lie in tensor memory (PTX ISA, "Data Movement Shape" and "Data Path Layout"). */

export interface MovementShape {
  /** The lanes of tensor memory that it covers. */
  readonly lanes: number;
  /** A thread's registers for each repetition (`.x1`). */
  readonly registers: number;
  /** Where register `r` of a thread goes, relative to the instruction's address. */
  readonly place: (thread: number, r: number) => [lane: number, column: number];
}

export const MOVEMENT_SHAPES = {
  "32x32b": { lanes: 32, registers: 1, place: (thread, r) => [thread, r] },
  "16x64b": {
    lanes: 16,
    registers: 1,
    place: (thread, r) => [(thread >> 2) + 8 * (thread & 1), 2 * r + ((thread >> 1) & 1)],
  },
  "16x128b": {
    lanes: 16,
    registers: 2,
    place: (thread, r) => [(thread >> 2) + 8 * (r & 1), 4 * (r >> 1) + (thread & 3)],
  },
  // The accumulator fragment of `mma.sync`.
  "16x256b": {
    lanes: 16,
    registers: 4,
    place: (thread, r) => [(thread >> 2) + 8 * ((r >> 1) & 1), 8 * (r >> 2) + 2 * (thread & 3) + (r & 1)],
  },
  // Threads 16 to 31 add the instruction's split offset to the column.
  "16x32bx2": { lanes: 16, registers: 1, place: (thread, r) => [thread & 15, r] },
} satisfies Record<string, MovementShape>;

/**
 * The lane of a row of A or D. With M = 64, each warp's quarter of the lanes holds 16 rows. An element of D has a
 * column to itself, even if it is an f16; the elements of A are packed, low half first.
 */
export const laneOfRow = (row: number, m: number): number => (m === 128 ? row : 32 * (row >> 4) + (row & 15));
