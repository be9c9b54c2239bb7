import type { NvmStore } from './store/nvm-store.ts';

export function readPart(store: NvmStore, key: Uint8Array, target: Uint8Array, offset: number): void {
  store.reader.get(key, false)?.copy(target, 0, offset);
}
