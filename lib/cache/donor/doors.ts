// The two ways to a shelf: over a socket, and from the same process.
import type { Channel, ChannelHandlers } from '../../wire/channel.ts';
import { violation } from '../../wire/frames.ts';
import { ID_BYTES, RECORD_BYTES } from '../native.ts';
import { ANSWER, CAPACITY, DROP, EVICTED, GET, MAX_RECORDS, PUT, TAKE } from '../remote/protocol.ts';
import type { StoreEvents, StoreLink } from '../remote/store.ts';
import { answerBytes, type Shelf } from './shelf.ts';

/** Calls `arrive` once a round trip that carries this many bytes would be over. */
export type Transit = (bytes: number, arrive: () => void) => void;

export function serveChannel(shelf: Shelf, channel: Channel): ChannelHandlers {
  const lodger = shelf.admit({
    onCapacity: (pages) => channel.sendFilled(CAPACITY, 4, (room) => room.writeUInt32LE(pages)),
    onEvicted: (ids) => channel.send(EVICTED, ids),
    onClose: () => channel.close(),
  });
  const onFrame = (type: number, payload: Buffer): void => {
    if (payload.length % (type === PUT ? RECORD_BYTES : ID_BYTES) > 0)
      throw violation('a frame that ends in mid-page');
    if (type === PUT) {
      lodger.put(payload);
      channel.send(ANSWER);
    } else if (type === DROP) {
      lodger.drop(payload);
    } else if ((type === GET || type === TAKE) && payload.length <= MAX_RECORDS * ID_BYTES) {
      channel.sendFilled(ANSWER, answerBytes(payload), (room) => lodger.get(payload, type === TAKE, room));
    } else {
      throw violation(`an unexpected frame of type ${type}`);
    }
  };
  return { onFrame, onClose: lodger.leave };
}

export function linkDirectly(shelf: Shelf, events: StoreEvents, transit: Transit): StoreLink {
  const lodger = shelf.admit(events);
  return {
    put(records, onStored) {
      lodger.put(records);
      transit(records.length, onStored);
    },
    drop: lodger.drop,
    get(ids, removes, onRecords) {
      const out = Buffer.allocUnsafe(answerBytes(ids));
      const records = out.subarray(0, lodger.get(ids, removes, out));
      transit(records.length, () => onRecords(records));
    },
    close: lodger.leave,
  };
}
