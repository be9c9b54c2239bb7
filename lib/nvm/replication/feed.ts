import { readSync } from 'node:fs';
import { IsoplaneError } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import type { NativeStore } from '../store/native.ts';
import type { Backlog } from './backlog.ts';
import { COPY, NUMBER_BYTES, PAGES, RECORD, SWITCH } from './protocol.ts';

const CHUNK_BYTES = 256 * 1024;
const EMPTY = Buffer.alloc(0);

export interface Source {
  readonly native: NativeStore;
  readonly data: number;
  readonly backlog: Backlog;
}

export type Frame = readonly [type: number, payload: Buffer];

function recordFrame(backlog: Backlog, sequence: number): Frame {
  const record = backlog.get(sequence);
  if (record) return [RECORD, record];
  throw new IsoplaneError('CONNECTION_FAILED', 'it fell behind the backlog');
}

/**
 * Commits go on during a copy. Each chunk is read when exactly the records sent have been applied, and later
 * records patch the earlier chunks, so at the end the copy is the store as of the last record. Returns its
 * sequence.
 */
function* copy({ native, data, backlog }: Source): Generator<Frame, number> {
  const [first, , , , , endPage] = native.state();
  let sent = first;
  yield [COPY, EMPTY];
  // Pages that are first used later are whole in their records.
  const endBytes = endPage * PAGE_BYTES;
  for (let offset = 0; offset < endBytes; offset += CHUNK_BYTES) {
    while (sent < native.state()[0]) yield recordFrame(backlog, ++sent);
    const bytes = Math.min(CHUNK_BYTES, endBytes - offset);
    const chunk = Buffer.alloc(NUMBER_BYTES + bytes);
    chunk.writeDoubleLE(offset);
    readSync(data, chunk, NUMBER_BYTES, bytes, offset);
    yield [PAGES, chunk];
  }
  yield [SWITCH, EMPTY];
  return sent;
}

/** The frames that bring a replica from `held` up to date, and keep it so. Undefined means none just now. */
export function* feed(source: Source, held: number): Generator<Frame | undefined, never> {
  const { backlog } = source;
  const canFollow = held >= 0 && (held === backlog.head || backlog.get(held + 1) !== undefined);
  let sent = canFollow ? held : yield* copy(source);
  for (;;) yield sent < backlog.head ? recordFrame(backlog, ++sent) : undefined;
}
