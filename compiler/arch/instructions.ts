/** An operation of `tilec/arch`, with its compile-time attributes. */
export interface ArchInstruction {
  readonly name: string;
}
