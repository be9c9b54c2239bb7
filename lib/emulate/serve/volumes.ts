import { describe, refusal } from '../../base/errors.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';

export type Volume = readonly [name: string, start: number, bytes: number];
export type Wanted = readonly { readonly name: string; readonly volumeBytes: number }[];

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
