// Fixed newstyle negotiation, up to the choice of an export.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { PAGE_BYTES } from '../device/aligned.ts';
import {
  EXPORT_FLAGS,
  FIXED_NEWSTYLE,
  INFO,
  MAX_PAYLOAD_BYTES,
  type NbdExport,
  NO_ZEROES,
  OPTION,
  OPTION_MAGIC,
  OPTION_REPLY_MAGIC,
  REPLY,
} from './protocol.ts';

/** Twice the longest name. */
const MAX_OPTION_BYTES = 8192;
const LEGACY_PADDING_BYTES = 124;

function numbers(...fields: [bytes: 2 | 4 | 8, value: number | bigint][]): Buffer {
  return Buffer.from(
    fields.map(([bytes, value]) => value.toString(16).padStart(2 * bytes, '0')).join(''),
    'hex',
  );
}

async function take(socket: Socket, bytes: number, signal: AbortSignal): Promise<Buffer> {
  const parts: Buffer[] = [];
  for (let left = bytes; left > 0; ) {
    // Bytes that were left in the socket would wake the wait at once, for ever.
    const part = socket.read(Math.min(left, socket.readableLength)) as Buffer | null;
    if (part === null) await once(socket, 'readable', { signal });
    else parts.push(part);
    left -= part?.length ?? 0;
  }
  return Buffer.concat(parts);
}

/** Resolves to undefined if the client leaves, and rejects if it breaks the protocol. `signal` ends the wait. */
export async function negotiate(
  socket: Socket,
  exports: ReadonlyMap<string, NbdExport>,
  signal: AbortSignal,
): Promise<NbdExport | undefined> {
  socket.write(
    Buffer.concat([Buffer.from(`NBDMAGIC${OPTION_MAGIC}`), numbers([2, FIXED_NEWSTYLE | NO_ZEROES])]),
  );
  const clientFlags = (await take(socket, 4, signal)).readUInt32BE();
  if (clientFlags > (FIXED_NEWSTYLE | NO_ZEROES)) throw new Error('unknown client flags');
  // With one export, that is also the default.
  const find = (name: Buffer): NbdExport | undefined =>
    name.length === 0 && exports.size === 1 ? [...exports.values()][0] : exports.get(name.toString());

  for (;;) {
    if (socket.writableNeedDrain) await once(socket, 'drain', { signal });
    const header = await take(socket, 16, signal);
    const [option, length] = [header.readUInt32BE(8), header.readUInt32BE(12)];
    if (header.toString('latin1', 0, 8) !== OPTION_MAGIC || length > MAX_OPTION_BYTES)
      throw new Error('a malformed option');
    const data = await take(socket, length, signal);
    const reply = (type: number, ...parts: Buffer[]): void => {
      const payload = Buffer.concat(parts);
      socket.write(
        Buffer.concat([
          numbers([8, OPTION_REPLY_MAGIC], [4, option], [4, type], [4, payload.length]),
          payload,
        ]),
      );
    };

    if (option === OPTION.exportName) {
      const chosen = find(data);
      const padding = Buffer.alloc(clientFlags & NO_ZEROES ? 0 : LEGACY_PADDING_BYTES);
      if (chosen) socket.write(Buffer.concat([numbers([8, chosen.size], [2, EXPORT_FLAGS]), padding]));
      return chosen;
    }
    if (option === OPTION.abort) return void reply(REPLY.ack);
    if (option === OPTION.list) {
      for (const name of length === 0 ? exports.keys() : [])
        reply(REPLY.server, numbers([4, Buffer.byteLength(name)]), Buffer.from(name));
      reply(length === 0 ? REPLY.ack : REPLY.invalid);
    } else if (option === OPTION.info || option === OPTION.go) {
      const nameEnd = length >= 6 ? 4 + data.readUInt32BE() : length;
      const isWhole = nameEnd + 2 <= length && nameEnd + 2 + 2 * data.readUInt16BE(nameEnd) === length;
      const chosen = isWhole ? find(data.subarray(4, nameEnd)) : undefined;
      if (chosen === undefined) {
        reply(
          isWhole ? REPLY.unknown : REPLY.invalid,
          Buffer.from(isWhole ? 'no tenant has this name' : 'the lengths do not add up'),
        );
        continue;
      }
      reply(REPLY.info, numbers([2, INFO.export], [8, chosen.size], [2, EXPORT_FLAGS]));
      reply(REPLY.info, numbers([2, INFO.blockSize], [4, 1], [4, PAGE_BYTES], [4, MAX_PAYLOAD_BYTES]));
      reply(REPLY.ack);
      if (option === OPTION.go) return chosen;
    } else {
      reply(REPLY.unsupported);
    }
  }
}
