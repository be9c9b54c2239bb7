// The entry of an NVM cache's store that says whose pages the others are.
import { describe, IsoplaneError, refusal } from '../base/errors.ts';
import { PAGE_BYTES } from '../device/aligned.ts';
import type { NvmStore } from './store/nvm-store.ts';

export const LABEL_KEY = '';
const FORMAT_VERSION = 1;
const LABEL = /^isoplane cache (\d+) (.*)$/s;

export interface DeviceLabel {
  readonly bytes: number;
  readonly id: string | null;
  /** Whether the device ends with the process, so that pages which outlive it are worth nothing. */
  readonly isScratch: boolean;
}

function isSame(old: DeviceLabel, now: DeviceLabel): boolean {
  const hasGrown = old.id !== null && now.bytes > old.bytes && old.bytes % PAGE_BYTES === 0;
  return !now.isScratch && old.id === now.id && (old.bytes === now.bytes || hasGrown);
}

/** Returns whether the store's pages are this device's. Throws if they are another's that may still want them. */
export async function checkLabel(store: NvmStore, device: DeviceLabel): Promise<boolean> {
  const { keys } = store.stats();
  if (keys === 0) return true;
  const [, version, json] = LABEL.exec((await store.get(LABEL_KEY))?.toString() ?? '') ?? [];
  if (version === undefined)
    throw refusal(['directory'], "this store holds something other than a cache's pages");
  if (Number(version) !== FORMAT_VERSION)
    throw new IsoplaneError(
      'UNKNOWN_VERSION',
      `the cache's format is ${version}, and this release reads ${FORMAT_VERSION}`,
    );
  const old = JSON.parse(json) as DeviceLabel;
  if (keys === 1 || old.isScratch) return false;
  if (isSame(old, device)) return true;
  const name = old.id === null ? '' : `${describe(old.id)}, `;
  throw refusal(
    ['directory'],
    `this store holds unwritten pages of another device, ${name}of ${old.bytes} bytes`,
  );
}

export async function writeLabel(store: NvmStore, { bytes, id, isScratch }: DeviceLabel): Promise<void> {
  const label = `isoplane cache ${FORMAT_VERSION} ${JSON.stringify({ bytes, id, isScratch })}`;
  if ((await store.get(LABEL_KEY))?.toString() !== label)
    await store.transaction((tx) => tx.put(LABEL_KEY, label));
}
