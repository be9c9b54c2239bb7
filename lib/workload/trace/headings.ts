// What the headings of a table say about its columns.

import { PAGE_BYTES } from '../../device/aligned.ts';
import { SECTOR_BYTES } from './limits.ts';
import { SIZE_UNITS, TIME_UNITS } from './options.ts';
import { headingKey, type Ops, opsOf, type Role } from './table.ts';
import { NS_IN } from './timestamps.ts';

export interface Meaning {
  readonly role: Role;
  readonly unit?: number | undefined;
  readonly ops?: Ops;
}

const MEANINGS: readonly (readonly [RegExp, Meaning])[] = [
  [/^(arrival|issue|start|submit|request)?(time|timestamp)$|^(ts|t|arrival|datetime)$/, { role: 'time' }],
  [/^seconds$/, { role: 'time', unit: NS_IN.s }],
  [/^microseconds$/, { role: 'time', unit: NS_IN.us }],
  [/^filetime$/, { role: 'time', unit: NS_IN.filetime }],
  [
    /^(io|op|req|request)?(op|type)$|^(opcode|operation|rw|rwbs|readwrite|direction|action|cmd|command)$/,
    { role: 'op' },
  ],
  [/^(is)?write$/, { role: 'op', ops: opsOf('0 false no', '1 true yes') }],
  [/^(is)?read$/, { role: 'op', ops: opsOf('1 true yes', '0 false no') }],
  [/^(io|start|disk|file)?(offset|address|addr)$|^(off|pos|position)$/, { role: 'offset' }],
  [/^byteoffset$/, { role: 'offset', unit: 1 }],
  [/^(start|first)?(lba|lbn|sector)(number|no)?$|^slba$/, { role: 'offset', unit: SECTOR_BYTES }],
  [/^(start|first)?page(number|no|id)?$/, { role: 'offset', unit: PAGE_BYTES }],
  [/^(io|req|request|transfer)?(size|length|len)$/, { role: 'size' }],
  [/^(n|num|io)?bytes$|^bytecount$/, { role: 'size', unit: 1 }],
  [/^(n|nr|num)?sectors$|^sectorcount$/, { role: 'size', unit: SECTOR_BYTES }],
  [/^(n|nr|num)?pages$|^pagecount$/, { role: 'size', unit: PAGE_BYTES }],
  [/^(volume|vol|device|dev|disk|drive|lun|asu|file)(id|number|no|name)?$/, { role: 'volume' }],
  [/^(host|server)(id|name)?$/, { role: 'host' }],
];

function plainMeaningOf(key: string): Meaning | undefined {
  return MEANINGS.find(([pattern]) => pattern.test(key))?.[1];
}

/** Knows the usual names, with or without a unit after them: `Offset`, `lba`, `time_us`, `Size (KiB)`. */
export function meaningOf(heading: string): Meaning | undefined {
  const key = headingKey(heading);
  const plain = plainMeaningOf(key);
  if (plain) return plain;
  for (const units of [TIME_UNITS, SIZE_UNITS]) {
    for (const [word, unit] of units) {
      if (!key.endsWith(word)) continue;
      const stem = key.slice(0, -word.length);
      const role = (plainMeaningOf(stem) ?? plainMeaningOf(stem.replace(/in$/, '')))?.role;
      // "timestamps" is a plural, and says nothing of seconds.
      if (role === 'time' && word === 's' && /[a-z]s$/i.test(heading)) return { role };
      if (units === TIME_UNITS ? role === 'time' : role === 'offset' || role === 'size')
        return { role: role as Role, unit };
    }
  }
  return undefined;
}
