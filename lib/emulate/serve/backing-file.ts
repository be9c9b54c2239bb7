// A named file that keeps tenants' volumes from one start to the next. It says whose each range is, so that
// editing the scenario can never show one tenant another's bytes.
//
// Its first MiB is two slots, which are written in turn so that one is always whole. A slot is the line
// "isoplane volumes 1", a line with the SHA-256 of the third, and a line of JSON.
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { describe, IsoplaneError, reasonOf, refusal } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import { fileAddon } from '../../device/native.ts';

export type Volume = readonly [name: string, start: number, bytes: number];
type Wanted = readonly { readonly name: string; readonly volumeBytes: number }[];

interface Catalogue {
  readonly generation: number;
  readonly volumes: readonly Volume[];
}

const MAGIC = 'isoplane volumes';
const VERSION = 1;
const SLOT_BYTES = 2 ** 19;

function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

export function endOf(volumes: readonly Volume[], start: number): number {
  const [, last, bytes] = volumes.at(-1) ?? ['', start, 0];
  return last + Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES;
}

/** New tenants come after the volumes that there are. One that has left keeps its room and its bytes. */
export function withVolumes(known: readonly Volume[], wanted: Wanted, start: number): Volume[] {
  const volumes = [...known];
  const sizes = new Map(known.map(([name, , bytes]) => [name, bytes]));
  for (const { name, volumeBytes } of wanted) {
    const bytes = sizes.get(name) ?? volumeBytes;
    if (bytes !== volumeBytes)
      throw refusal(
        ['tenants', name, 'volume'],
        `the file has ${bytes} bytes for ${describe(name)}, and a volume cannot change its size`,
      );
    if (!sizes.has(name)) volumes.push([name, endOf(volumes, start), bytes]);
  }
  return volumes;
}

async function readCatalogue(file: FileHandle, path: string): Promise<Catalogue> {
  const stat = await file.stat();
  if (!stat.isFile()) throw refusal([], `${path} is not a regular file`);
  if (stat.size === 0) return { generation: -1, volumes: [] };
  const { buffer } = await file.read(Buffer.alloc(2 * SLOT_BYTES), 0, 2 * SLOT_BYTES, 0);
  const slots = [0, SLOT_BYTES]
    .map((at) => buffer.toString('utf8', at, at + SLOT_BYTES).split('\n', 3))
    .filter(([first]) => first.startsWith(`${MAGIC} `));
  if (slots.length === 0) throw refusal([], `${path} was not made by isoplane serve, so it is left alone`);
  if (slots.some(([first]) => first !== `${MAGIC} ${VERSION}`))
    throw new IsoplaneError(
      'UNKNOWN_VERSION',
      `${path} is not in format ${VERSION}, which this release reads`,
    );
  const whole = slots
    .filter(([, digest, json = '']) => digest === digestOf(json))
    .map(([, , json]) => JSON.parse(json) as Catalogue);
  const latest = whole.sort((a, b) => b.generation - a.generation).at(0);
  // The file grows only after its list has been written, so a list that covers less of it is not the last.
  if (latest && stat.size <= endOf(latest.volumes, 2 * SLOT_BYTES)) return latest;
  throw new IsoplaneError('DAMAGED', `${path} is damaged: its list of volumes fails its checksum`);
}

async function writeCatalogue(file: FileHandle, path: string, catalogue: Catalogue): Promise<void> {
  const json = JSON.stringify(catalogue);
  const slot = Buffer.from(`${MAGIC} ${VERSION}\n${digestOf(json)}\n${json}\n`);
  if (slot.length > SLOT_BYTES)
    throw refusal(
      ['tenants'],
      `their names take more than the ${SLOT_BYTES} bytes that the file has for them`,
    );
  const { bytesWritten } = await file.write(slot, 0, slot.length, (catalogue.generation % 2) * SLOT_BYTES);
  if (bytesWritten < slot.length) throw new Error('no space left on device');
  await file.sync();
  const folder = await open(dirname(path), 'r');
  await folder.sync().finally(() => folder.close());
}

/** Makes the file if there is none, and locks it until `close`. */
export async function claimBackingFile(
  path: string,
  wanted: Wanted,
): Promise<{ volumes: Volume[]; close(): Promise<void> }> {
  let file: FileHandle | undefined;
  try {
    file = await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_NONBLOCK, 0o600);
    if (!fileAddon().tryLockFile(file.fd))
      throw new IsoplaneError('LOCKED', `${path} is being served already`);
    const known = await readCatalogue(file, path);
    const volumes = withVolumes(known.volumes, wanted, 2 * SLOT_BYTES);
    if (volumes.length > known.volumes.length)
      await writeCatalogue(file, path, { generation: known.generation + 1, volumes });
    await file.truncate(endOf(volumes, 2 * SLOT_BYTES));
    await file.sync();
    return { volumes, close: file.close.bind(file) };
  } catch (cause) {
    await file?.close();
    throw cause instanceof IsoplaneError
      ? cause
      : new IsoplaneError('IO_FAILED', `could not use ${path}: ${reasonOf(cause)}`, { cause });
  }
}
