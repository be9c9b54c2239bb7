import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { clockOf } from '../../lib/base/clock.ts';
import { parseNvmSettings } from '../../lib/nvm/options.ts';
import { DATA_FILE, LOG_FILE, openFolder } from '../../lib/nvm/store/files.ts';
import { NvmStore } from '../../lib/storage.ts';

const SECTOR_BYTES = 512;

/** A store's files stand for the kernel's cache, and this keeps what the disk under them might hold. */
export class FakeDisk {
  /** Runs as each sync starts. If it throws, the sync fails. */
  beforeSync = () => {};

  constructor(directory, random) {
    this.directory = directory;
    this.random = random;
    const fileOf = (name) => ({ path: join(directory, name), versions: [] });
    /** The first version is as of the last sync. */
    this.files = { data: fileOf(DATA_FILE), log: fileOf(LOG_FILE) };
    this.look();
  }

  /** The kernel might write any sector as it is now. */
  look() {
    for (const { path, versions } of Object.values(this.files)) {
      const now = readFileSync(path);
      if (!versions.at(-1)?.equals(now)) versions.push(now);
    }
  }

  async open(options) {
    const sync = async (name) => {
      this.look();
      this.beforeSync(name);
      this.files[name].versions.splice(0, this.files[name].versions.length - 1);
    };
    const setup = {
      place: 'the store',
      settings: parseNvmSettings({}, []),
      clock: clockOf(undefined, []),
      syncs: true,
    };
    return NvmStore.on({ ...(await openFolder(this.directory, undefined)), sync }, { ...setup, ...options });
  }

  /** Drops all, some or none of each file's unsynced sectors. The store must be closed. */
  cutPower() {
    this.look();
    for (const file of Object.values(this.files)) {
      const { path, versions } = file;
      const below = (most) => Math.floor(this.random() * most);
      const keptShare = [0, 0.1, 0.5, 0.95, 1][below(5)];
      const image = Buffer.from(versions[0]);
      for (let at = 0; at < image.length; at += SECTOR_BYTES) {
        if (this.random() >= keptShare) continue;
        versions.at(below(4) > 0 ? -1 : below(versions.length)).copy(image, at, at, at + SECTOR_BYTES);
      }
      writeFileSync(path, image, { flag: 'r+' });
      file.versions = [image];
    }
  }
}
