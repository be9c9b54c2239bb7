// A store's folder: its lock, and its two files.
import { randomInt } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { IsoplaneError, refusal } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import { checkRoom } from '../../device/fill.ts';
import type { Tiers } from '../options.ts';
import { NO_FILE, storeAddon } from './native.ts';

export const DATA_FILE = 'isoplane-nvm.data';
export const LOG_FILE = 'isoplane-nvm.log';
export const LEAST_STORE_PAGES = 256;

/** What a store lies on. */
export interface Medium extends Tiers {
  readonly data: number;
  readonly log: number;
  readonly logPages: number;
  sync(file: 'data' | 'log'): Promise<void>;
  close(): Promise<void>;
}

/** An eighth of the store, up to 64 MiB. Only a large transaction uses more than its start. */
function logPagesOf({ pages }: Tiers): number {
  return Math.min(Math.floor(pages / 8), 16_384);
}

export function plainMemory(tiers: Tiers): Medium {
  const nothing = async (): Promise<void> => {};
  return {
    ...tiers,
    data: NO_FILE,
    log: NO_FILE,
    logPages: logPagesOf(tiers),
    sync: nothing,
    close: nothing,
  };
}

async function openIfThere(path: string): Promise<FileHandle | undefined> {
  return open(path, constants.O_RDWR | constants.O_NONBLOCK).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  });
}

/** All of its blocks are taken now, because a mapped file has no way to report a full disk later. */
async function createFile(
  path: string,
  pages: number,
  prepare: (file: FileHandle) => void,
  mustWrite: boolean,
): Promise<void> {
  const draft = `${path}.new`;
  await rm(draft, { force: true });
  const file = await open(draft, 'wx+', 0o600);
  try {
    const bytes = pages * PAGE_BYTES;
    const zeros = Buffer.alloc(2 ** 20);
    for (let at = !mustWrite && storeAddon().reserveFile(file.fd, bytes) ? bytes : 0; at < bytes; ) {
      at += (await file.write(zeros, 0, Math.min(zeros.length, bytes - at), at)).bytesWritten;
    }
    prepare(file);
    await file.sync();
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

/** The data file comes last, so a folder has a whole store or none. */
async function createStore(directory: string, folder: FileHandle, tiers: Tiers): Promise<void> {
  const logPages = logPagesOf(tiers);
  const format = ({ fd }: FileHandle): void =>
    storeAddon().formatNvmStore(fd, logPages, tiers.fastPages, randomInt(2 ** 48 - 1));
  await checkRoom(directory, tiers.pages * PAGE_BYTES);
  // Blocks that are only reserved would make the first sync of each wait for the file system's journal.
  await createFile(join(directory, LOG_FILE), logPages, () => {}, true);
  await folder.sync();
  await createFile(join(directory, DATA_FILE), tiers.pages - logPages, format, false).catch(
    async (error: unknown) => {
      await rm(join(directory, LOG_FILE));
      throw error;
    },
  );
  await folder.sync();
}

/** Makes the folder, and its place in its parents durable. */
async function makeFolder(directory: string): Promise<void> {
  const firstMade = await mkdir(directory, { recursive: true });
  for (
    let path = resolve(directory);
    firstMade && path.length >= resolve(firstMade).length;
    path = dirname(path)
  ) {
    const parent = await open(dirname(path), 'r');
    await parent.sync().finally(() => parent.close());
  }
}

async function isBlank(log: FileHandle): Promise<boolean> {
  const { buffer } = await log.read(Buffer.alloc(PAGE_BYTES), 0, PAGE_BYTES, 0);
  return buffer.every((byte) => byte === 0);
}

/** `wanted` is undefined to take an existing store as it was made. */
export async function openFolder(directory: string, wanted: Tiers | undefined): Promise<Medium> {
  const handles: (FileHandle | undefined)[] = [];
  const close = async (): Promise<void> => {
    for (const handle of handles.splice(0).reverse()) await handle?.close();
  };
  const openBoth = async (): Promise<(FileHandle | undefined)[]> => {
    for (const name of [DATA_FILE, LOG_FILE]) handles.push(await openIfThere(join(directory, name)));
    return handles.slice(-2);
  };
  try {
    if (wanted) await makeFolder(directory);
    const folder = await open(directory, constants.O_RDONLY | constants.O_DIRECTORY);
    handles.push(folder);
    if (!storeAddon().tryLockFile(folder.fd))
      throw new IsoplaneError('LOCKED', `the store in ${directory} is open already`);
    let [data, log] = await openBoth();
    if (data === undefined && (log === undefined || (await isBlank(log)))) {
      if (wanted === undefined)
        throw refusal(['fast'], `there is no store in ${directory}; give fast and slow to make one`);
      await createStore(directory, folder, wanted);
      [data, log] = await openBoth();
    }
    if (data === undefined || log === undefined) {
      throw new IsoplaneError(
        'DAMAGED',
        `the store in ${directory} is damaged: ${data ? LOG_FILE : DATA_FILE} is missing`,
      );
    }
    const [dataPages, logPages, fastPages] = storeAddon().readNvmHeader(data.fd);
    const pages = dataPages + logPages;
    if (wanted && wanted.pages !== pages) {
      throw refusal(
        ['slow'],
        `the store in ${directory} has ${pages * PAGE_BYTES} bytes, and fast and slow must add up to that`,
      );
    }
    const files = { data, log };
    return {
      pages,
      fastPages: wanted?.fastPages ?? fastPages,
      data: data.fd,
      log: log.fd,
      logPages,
      sync: (file) => files[file].datasync(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
