/** An mbarrier. The TMA copies that count towards a phase land only when someone sees that phase end. */
export class Mbarrier {
  private phase = 0;
  private arrived = 0;
  /** The bytes that are expected, less those that have been sent. */
  private missingBytes = 0;
  private sent: (() => void)[] = [];
  private complete: (() => void)[] = [];

  constructor(private readonly arrivals: number) {}

  arrive(expectedBytes = 0): void {
    this.arrived++;
    this.missingBytes += expectedBytes;
    this.endPhaseIfDue();
  }

  receive(bytes: number, land: () => void): void {
    this.sent.push(land);
    this.missingBytes -= bytes;
    this.endPhaseIfDue();
  }

  private endPhaseIfDue(): void {
    if (this.arrived < this.arrivals || this.missingBytes !== 0) return;
    this.phase++;
    this.arrived -= this.arrivals;
    this.complete = [...this.complete, ...this.sent];
    this.sent = [];
  }

  /** Whether the phase with this parity is over. */
  test(parity: number): boolean {
    if (this.phase % 2 === parity) return false;
    for (const land of this.complete.splice(0)) land();
    return true;
  }
}
