// A store's folder: its lock, and its two files.
import { randomInt } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { IsoplaneError, refusal } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import { checkRoom } from '../../device/fill.ts';
import { fileAddon } from '../../device/native.ts';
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
export function logPagesOf({ pages }: Tiers): number {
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

export function draftOf(path: string): string {
  return `${path}.new`;
}

/** All of its blocks are taken now, because a mapped file has no way to report a full disk later. */
export async function createDraft(path: string, pages: number, mustWrite: boolean): Promise<FileHandle> {
  await rm(draftOf(path), { force: true });
  const file = await open(draftOf(path), 'wx+', 0o600);
  try {
    const bytes = pages * PAGE_BYTES;
    const zeros = Buffer.alloc(2 ** 20);
    for (let at = !mustWrite && fileAddon().reserveFile(file.fd, bytes) ? bytes : 0; at < bytes; ) {
      at += (await file.write(zeros, 0, Math.min(zeros.length, bytes - at), at)).bytesWritten;
    }
    return file;
  } catch (error) {
    await dropDraft(path, file);
    throw error;
  }
}

/** Closes a draft, and removes it unless it has been given its real name. */
export async function dropDraft(path: string, file: FileHandle): Promise<void> {
  await file.close();
  await rm(draftOf(path), { force: true });
}

async function createFile(
  path: string,
  pages: number,
  prepare: (file: FileHandle) => void,
  mustWrite: boolean,
): Promise<void> {
  const file = await createDraft(path, pages, mustWrite);
  try {
    prepare(file);
    await file.sync();
    await rename(draftOf(path), path);
  } finally {
    await dropDraft(path, file);
  }
}

/** Puts an empty log in the place of any other. */
export async function createLog(directory: string, folder: FileHandle, pages: number): Promise<void> {
  // Blocks that are only reserved would make the first sync of each wait for the file system's journal.
  await createFile(join(directory, LOG_FILE), pages, () => {}, true);
  await folder.sync();
}

/** The data file comes last, so a folder has a whole store or none. */
async function createStore(directory: string, folder: FileHandle, tiers: Tiers): Promise<void> {
  const logPages = logPagesOf(tiers);
  const format = ({ fd }: FileHandle): void =>
    storeAddon().formatNvmStore(fd, logPages, tiers.fastPages, randomInt(2 ** 48 - 1));
  await checkRoom(directory, tiers.pages * PAGE_BYTES);
  await createLog(directory, folder, logPages);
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

/** The lock lasts until the handle is closed. */
export async function lockFolder(directory: string, mayMake: boolean): Promise<FileHandle> {
  if (mayMake) await makeFolder(directory);
  const folder = await open(directory, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    if (fileAddon().tryLockFile(folder.fd)) return folder;
    throw new IsoplaneError('LOCKED', `the store in ${directory} is open already`);
  } catch (error) {
    await folder.close();
    throw error;
  }
}

/** The store in a folder that the caller has locked, if there is one. */
export async function openFiles(directory: string): Promise<Medium | undefined> {
  const files: { data?: FileHandle | undefined; log?: FileHandle | undefined } = {};
  const close = async (): Promise<void> => {
    await files.log?.close();
    await files.data?.close();
  };
  try {
    files.data = await openIfThere(join(directory, DATA_FILE));
    files.log = await openIfThere(join(directory, LOG_FILE));
    const { data, log } = files;
    if (data === undefined && (log === undefined || (await isBlank(log)))) return void (await close());
    if (data === undefined || log === undefined) {
      throw new IsoplaneError(
        'DAMAGED',
        `the store in ${directory} is damaged: ${data ? LOG_FILE : DATA_FILE} is missing`,
      );
    }
    const [dataPages, logPages, fastPages] = storeAddon().readNvmHeader(data.fd);
    return {
      pages: dataPages + logPages,
      fastPages,
      data: data.fd,
      log: log.fd,
      logPages,
      sync: (file) => (file === 'data' ? data : log).datasync(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** `wanted` is undefined to take an existing store as it was made. */
export async function openFolder(directory: string, wanted: Tiers | undefined): Promise<Medium> {
  const folder = await lockFolder(directory, wanted !== undefined);
  let files: Medium | undefined;
  const close = async (): Promise<void> => {
    await files?.close();
    await folder.close();
  };
  try {
    files = await openFiles(directory);
    if (files === undefined && wanted) {
      await createStore(directory, folder, wanted);
      files = await openFiles(directory);
    }
    if (files === undefined)
      throw refusal(['fast'], `there is no store in ${directory}; give fast and slow to make one`);
    if (wanted && wanted.pages !== files.pages) {
      throw refusal(
        ['slow'],
        `the store in ${directory} has ${files.pages * PAGE_BYTES} bytes, and fast and slow must add up to that`,
      );
    }
    return { ...files, fastPages: wanted?.fastPages ?? files.fastPages, close };
  } catch (error) {
    await close();
    throw error;
  }
}
