// The donor protocol. native/core/page_record.h has the layout of ids and records.
import type { Protocol } from '../../wire/handshake.ts';
import { ID_BYTES, RECORD_BYTES } from '../native.ts';

/** From the client: records, ids, ids and ids. All but DROP get one ANSWER each, in order. TAKE also removes. */
export const [PUT, DROP, GET, TAKE] = [1, 2, 3, 4];
/** From the donor: the records found, ids, and a 32-bit count of pages. */
export const [ANSWER, EVICTED, CAPACITY] = [5, 6, 7];

/** In one put or get. */
export const MAX_RECORDS = 512;
/** In one drop or eviction notice. */
export const MAX_IDS_BYTES = 16_384 * ID_BYTES;

export const DONOR_PROTOCOL: Protocol = {
  name: 'isoplane donor',
  version: 1,
  maxPayloadBytes: MAX_RECORDS * RECORD_BYTES,
};
