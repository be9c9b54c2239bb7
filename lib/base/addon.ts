import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { IsoplaneError } from './errors.ts';

/** Each operation reads its arguments from `mailbox` and leaves its result there. */
export interface NativeBuckets {
  /** Makes a table of lanes, which lasts as long as the object returned. */
  open(): { readonly id: number };
  readonly mailbox: Float64Array;
  readonly nothing: () => void;
  readonly now: () => void;
  readonly reset: () => void;
  readonly configure: () => void;
  readonly take: () => void;
  readonly timeToAdmit: () => void;
  readonly settle: () => void;
  readonly balance: () => void;
}

export interface Addon {
  readonly buckets: NativeBuckets;
}

let loaded: Addon | undefined;

/**
 * The addon, loaded on first use: the file that ISOPLANE_ADDON names, a local build, or a prebuild.
 * A higher layer describes its own part of it.
 */
export function addon<Part = Addon>(): Part {
  if (loaded) return loaded as Part;
  const require = createRequire(import.meta.url);
  const root = fileURLToPath(new URL('../..', import.meta.url));
  const chosen = process.env.ISOPLANE_ADDON;
  try {
    loaded = (chosen ? require(chosen) : require('node-gyp-build')(root)) as Addon;
    return loaded as Part;
  } catch (cause) {
    const reason = String(cause instanceof Error ? cause.message : cause).split('\n')[0];
    const remedy = chosen
      ? 'Point ISOPLANE_ADDON at the absolute path of isoplane.node, or run:\n  unset ISOPLANE_ADDON'
      : `Build it (this needs python3, make and a C++20 compiler) with:\n  cd ${JSON.stringify(root)} && npx --yes node-gyp@12 rebuild`;
    throw new IsoplaneError('ADDON_MISSING', `the native addon could not be loaded (${reason}).\n${remedy}`, {
      cause,
    });
  }
}
