// The published formats that are tables.

import { PAGE_BYTES } from '../../device/aligned.ts';
import { SECTOR_BYTES } from './limits.ts';
import { looksNumeric } from './numbers.ts';
import { OP_WORDS, type Ops, opsOf, type Role } from './table.ts';
import { NS_IN } from './timestamps.ts';

export interface Layout {
  /** Each column's usual heading, with its role and unit if it is read. */
  readonly columns: readonly (readonly [heading: string, role?: Role, unit?: number])[];
  readonly ops: Ops;
  readonly allowsMoreFields?: boolean;
  /** What sets a line of this format apart, beyond having numbers and operations in the right places. */
  readonly isTypical?: (fields: readonly string[]) => boolean;
}

const MAX_DISKSIM_DEVICE = 2 ** 16;
const SCSI_OPS = opsOf('28 8 88 a8', '2a 0a a 8a aa', '42', '35 91');

export const LAYOUTS = {
  msr: {
    columns: [
      ['Timestamp', 'time', NS_IN.filetime],
      ['Hostname', 'host'],
      ['DiskNumber', 'volume'],
      ['Type', 'op'],
      ['Offset', 'offset'],
      ['Size', 'size'],
      ['ResponseTime'],
    ],
    ops: OP_WORDS,
  },
  'msr-short': {
    columns: [
      ['Timestamp', 'time', NS_IN.filetime],
      ['Type', 'op'],
      ['Offset', 'offset'],
      ['Size', 'size'],
    ],
    ops: OP_WORDS,
    // Any log might have these four columns, but only this one has Windows file times.
    isTypical: ([time]) => /^1\d{17}0?$|e\+?17$/i.test(time.replace(/[^\de+]/gi, '')),
  },
  cloudphysics: {
    columns: [
      ['version'],
      ['time', 'time', NS_IN.s],
      ['op', 'op'],
      ['size', 'size'],
      ['lbn', 'offset', SECTOR_BYTES],
    ],
    ops: SCSI_OPS,
    isTypical: ([version, , , size]) => /^[12]$/.test(version) && !(Number(size) % SECTOR_BYTES >= 1),
  },
  tencent: {
    columns: [
      ['Timestamp', 'time', NS_IN.s],
      ['Offset', 'offset', SECTOR_BYTES],
      ['Size', 'size', SECTOR_BYTES],
      ['IOType', 'op'],
      ['VolumeID', 'volume'],
    ],
    ops: opsOf('0', '1'),
  },
  systor: {
    columns: [
      ['Timestamp', 'time', NS_IN.s],
      ['Response'],
      ['IOType', 'op'],
      ['LUN', 'volume'],
      ['Offset', 'offset'],
      ['Size', 'size'],
    ],
    ops: OP_WORDS,
    isTypical: ([, response]) => response === '' || looksNumeric(response),
  },
  disksim: {
    columns: [
      ['time', 'time', NS_IN.ns],
      ['device', 'volume'],
      ['sector', 'offset', SECTOR_BYTES],
      ['sectors', 'size', SECTOR_BYTES],
      ['flags', 'op'],
    ],
    ops: opsOf('1', '0'),
    isTypical: ([, device, , sectors]) => Number(device) < MAX_DISKSIM_DEVICE && sectors !== '0',
  },
  spc: {
    columns: [
      ['ASU', 'volume'],
      ['LBA', 'offset', SECTOR_BYTES],
      ['Size', 'size'],
      ['Opcode', 'op'],
      ['Timestamp', 'time', NS_IN.s],
    ],
    ops: OP_WORDS,
    allowsMoreFields: true,
    isTypical: ([unit]) => /^\d{1,5}$/.test(unit),
  },
  alibaba: {
    columns: [
      ['device_id', 'volume'],
      ['opcode', 'op'],
      ['offset', 'offset'],
      ['length', 'size'],
      ['timestamp', 'time', NS_IN.us],
    ],
    ops: OP_WORDS,
    isTypical: ([device]) => /^\d{1,6}$/.test(device),
  },
  lis: {
    columns: [['page', 'offset', PAGE_BYTES], ['pages', 'size', PAGE_BYTES], ['unused'], ['request']],
    ops: OP_WORDS,
    isTypical: ([, pages, unused]) => pages !== '0' && unused === '0',
  },
} as const satisfies Record<string, Layout>;

export type LayoutName = keyof typeof LAYOUTS;
export const LAYOUT_NAMES = Object.keys(LAYOUTS) as LayoutName[];
