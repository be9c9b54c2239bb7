const MAX_BYTES = 16 * 2 ** 20;
/** What a record costs besides its bytes. */
const OVERHEAD_BYTES = 256;

/** A primary's latest records, from which a replica can catch up. The newest stays, whatever its size. */
export class Backlog {
  /** The sequence of the last commit that has been logged. */
  head: number;
  private readonly records = new Map<number, Buffer>();
  private bytes = 0;

  /** `lastRecord` may be empty. */
  constructor(head: number, lastRecord: Buffer) {
    this.head = lastRecord.length > 0 ? head - 1 : head;
    if (lastRecord.length > 0) this.add(lastRecord);
  }

  add(record: Buffer): void {
    this.records.set(++this.head, record);
    this.bytes += record.length + OVERHEAD_BYTES;
    while (this.bytes > MAX_BYTES && this.records.size > 1) {
      const oldest = this.head - this.records.size + 1;
      this.bytes -= (this.records.get(oldest)?.length ?? 0) + OVERHEAD_BYTES;
      this.records.delete(oldest);
    }
  }

  get(sequence: number): Buffer | undefined {
    return this.records.get(sequence);
  }
}
