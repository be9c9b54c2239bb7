import { createRequire } from 'node:module';
import { IsoplaneError } from './errors.ts';

/** Loads an optional peer dependency when it is first needed. */
export function requirePeer<Exports>(name: string, user: string): Exports {
  try {
    return createRequire(import.meta.url)(name) as Exports;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new IsoplaneError(
      'DEPENDENCY_MISSING',
      `${user} needs ${name}. Install it with: npm install ${name}`,
      {
        cause,
      },
    );
  }
}
