// Endless streams of requests within one volume.

export interface IoRequest {
  readonly op: 'read' | 'write';
  /** From the start of the volume. */
  readonly offset: number;
  readonly bytes: number;
}

export interface Source {
  next(): IoRequest;
}

export interface Mix {
  readonly bytes: number;
  readonly readShare: number;
  readonly isSequential: boolean;
}

export const MAX_WORKLOAD_REQUEST_BYTES = 256 * 2 ** 20;

export class SyntheticSource implements Source {
  mix: Mix;
  private readonly volumeBytes: number;
  private readonly random: () => number;
  private nextOffset = 0;

  constructor(mix: Mix, volumeBytes: number, random: () => number) {
    this.mix = mix;
    this.volumeBytes = volumeBytes;
    this.random = random;
  }

  next(): IoRequest {
    const { bytes, readShare, isSequential } = this.mix;
    let offset = this.nextOffset + bytes > this.volumeBytes ? 0 : this.nextOffset;
    if (!isSequential) offset = bytes * Math.floor(this.random() * Math.floor(this.volumeBytes / bytes));
    this.nextOffset = offset + bytes;
    return { op: this.random() < readShare ? 'read' : 'write', offset, bytes };
  }
}
