// --html, and the care that it takes of what is already at the path.
import { closeSync, openSync, readSync, statSync, unlinkSync, writeFileSync } from 'node:fs';
import { Option } from 'commander';
import { IsoplaneError, reasonOf, refusal } from '../base/errors.ts';
import { type Page, renderPage, SIGNATURE } from '../report/html/page.ts';

export interface OutputFlags {
  readonly json?: true;
  readonly html?: string;
}

/** Why a report may not go there, if it may not. Throws where the path cannot be written. */
function obstacleAt(path: string): string | undefined {
  if (path === '-') return 'a report needs a file, not stdout';
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats === undefined) {
    // Only trying tells, and a run that then fails must leave nothing behind.
    closeSync(openSync(path, 'wx'));
    unlinkSync(path);
    return undefined;
  }
  if (!stats.isFile()) return 'it is not a regular file';
  const file = openSync(path, 'r+');
  try {
    const start = Buffer.alloc(SIGNATURE.length);
    const isOurs = readSync(file, start) === 0 || start.toString() === SIGNATURE;
    return isOurs ? undefined : 'it exists, and is not an isoplane report';
  } finally {
    closeSync(file);
  }
}

function checkedPath(path: string): string {
  let obstacle: string | undefined;
  try {
    obstacle = obstacleAt(path);
  } catch (cause) {
    obstacle = reasonOf(cause);
  }
  if (obstacle !== undefined) throw refusal([], `--html: cannot write ${path}: ${obstacle}`);
  return path;
}

/** The path is checked as the flag is parsed, so that no run is wasted. */
export function htmlOption(): Option {
  return new Option('--html <file>', 'also write a report with charts, as one HTML file').argParser(
    checkedPath,
  );
}

export function writeHtml(path: string | undefined, page: () => Page): void {
  if (path === undefined) return;
  const text = renderPage(page());
  // Something else may have been put there during the run.
  checkedPath(path);
  try {
    writeFileSync(path, text);
  } catch (cause) {
    throw new IsoplaneError('IO_FAILED', `--html: cannot write ${path}: ${reasonOf(cause)}`, { cause });
  }
}
