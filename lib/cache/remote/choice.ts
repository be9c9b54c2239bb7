import { type FieldPath, refusal } from '../../base/errors.ts';
import { objectOf, positive, recordOf, textOf } from '../../base/fields.ts';
import { type Duration, parseDurationMs, type Size } from '../../base/units.ts';
import { parsePages } from '../../device/pages.ts';
import { type ConnectOptions, parseEndpoint } from '../../wire/endpoint.ts';
import { Donor } from '../donor/donor.ts';
import { redisStore } from './redis-store.ts';
import { socketStore } from './socket-store.ts';
import type { PageStore } from './store.ts';

export interface RedisDonorOptions {
  /** A `redis://` or `rediss://` URL. */
  readonly address: string;
  /** The most that this cache keeps there. */
  readonly size: Size;
  /** How long a page lasts. One hour by default. */
  readonly ttl?: Duration | undefined;
  /** As for `tls.connect`. */
  readonly tls?: object | undefined;
}

/** An address, with or without its settings, or a donor in this process. */
export type DonorChoice = string | ConnectOptions | RedisDonorOptions | Donor;

function parseRedis(value: unknown, field: FieldPath): PageStore {
  const { address, size, ttl, tls } = objectOf(value, field, ['address', 'size', 'ttl', 'tls']);
  if (size === undefined)
    throw refusal(field, 'Redis needs a size, as in { address: "redis://…", size: "1 GiB" }');
  const text = textOf(address, [...field, 'address']);
  if (!URL.canParse(text)) throw refusal([...field, 'address'], 'this is not a valid URL');
  return redisStore({
    url: new URL(text),
    pages: parsePages(size, [...field, 'size'], 1),
    ttlMs: Math.ceil(positive(parseDurationMs, ttl ?? '1h', [...field, 'ttl'])),
    tls: tls === undefined ? undefined : recordOf(tls, [...field, 'tls']),
  });
}

export function parseStore(value: unknown, field: FieldPath): PageStore {
  if (value instanceof Donor) return value.asStore();
  const options = typeof value === 'string' ? { address: value } : recordOf(value, field);
  if (typeof options.address === 'string' && /^rediss?:\/\//.test(options.address))
    return parseRedis(options, field);
  return socketStore(parseEndpoint(value, field));
}
