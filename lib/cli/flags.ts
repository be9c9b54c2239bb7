import { readFileSync } from 'node:fs';
import { type Command, InvalidArgumentError } from 'commander';
import { IsoplaneError, reasonOf, refusal } from '../base/errors.ts';
import { type Block, linesOf } from '../report/table.ts';
import type { ListenOptions } from '../wire/endpoint.ts';

/** A parser for commander. */
export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\s*\d+(e\d+)?\s*$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`);
  };
}

export function numberOrText(text: string): number | string {
  return /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(text) ? Number(text) : text.trim();
}

/** The library checks its range. */
export function anyNumber(text: string): number {
  const value = numberOrText(text);
  if (typeof value === 'number') return value;
  throw new InvalidArgumentError('Expected a number.');
}

export function durationWithUnit(text: string): string {
  if (typeof numberOrText(text) === 'string') return text;
  throw new InvalidArgumentError(`Give its unit, as in ${text}us, ${text}ms or ${text}s.`);
}

export function commaList<Item>(parse: (text: string) => Item): (text: string) => Item[] {
  return (text) => text.split(',').map((item) => parse(item.trim()));
}

export function print(isJson: boolean | undefined, document: object, blocks: () => readonly Block[]): void {
  process.stdout.write(
    `${isJson ? JSON.stringify({ version: 1, ...document }, null, 2) : linesOf(blocks()).join('\n')}\n`,
  );
}

/** The library names an option by its key, and the user knows it by its flag. */
export async function withFlagNames<Result>(
  task: () => Result | Promise<Result>,
  argumentNames: readonly string[] = [],
): Promise<Result> {
  try {
    return await task();
  } catch (error) {
    if (!(error instanceof IsoplaneError && error.field?.length === 1)) throw error;
    const key = String(error.field[0]);
    if (argumentNames.includes(key)) throw error;
    const flag =
      key === 'secret'
        ? '--secret-file or ISOPLANE_SECRET'
        : `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
    throw new IsoplaneError(error.code, error.message.replace(key, flag), { cause: error });
  }
}

export interface ServerFlags {
  readonly listen: string;
  readonly secretFile?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

export function addServerFlags(command: Command, defaultAddress: string): Command {
  return command
    .option('--listen <address>', "host:port, or a unix socket's path", defaultAddress)
    .option(
      '--secret-file <file>',
      'the shared secret, which is needed off loopback (or set ISOPLANE_SECRET)',
    )
    .option('--tls-cert <file>', 'a PEM certificate, to serve TLS')
    .option('--tls-key <file>', 'its PEM key');
}

function readFlagFile(path: string, key: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (cause) {
    throw refusal([key], `cannot read ${path}: ${reasonOf(cause)}`);
  }
}

export function listenOptionsOf({ listen, secretFile, tlsCert, tlsKey }: ServerFlags): ListenOptions {
  const secret =
    secretFile === undefined
      ? process.env.ISOPLANE_SECRET || undefined
      : readFlagFile(secretFile, 'secretFile').trim();
  if (tlsCert === undefined && tlsKey === undefined) return { listen, secret };
  if (tlsCert === undefined || tlsKey === undefined) throw refusal([], 'give both --tls-cert and --tls-key');
  return {
    listen,
    secret,
    tls: { cert: readFlagFile(tlsCert, 'tlsCert'), key: readFlagFile(tlsKey, 'tlsKey') },
  };
}

/** Resolves on SIGINT or SIGTERM, or when a parent that forked us is gone. A second signal ends the process at once. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop).off('disconnect', stop);
      resolve();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop).on('disconnect', stop);
    process.channel?.unref();
  });
}
