import { type FieldPath, invalid, refusal } from '../base/errors.ts';
import { choiceOf, integerOf, listOf, numberOf, objectOf, pick, positive } from '../base/fields.ts';
import { type Duration, parseDurationMs, parseFraction, parseRate, type Rate } from '../base/units.ts';
import { type Cost, type CostModel, parseCost } from '../enforce/cost.ts';

export interface ModelChange {
  readonly atMs: number;
  readonly capacity: number | undefined;
  readonly stallMs: number;
}

export interface Model {
  readonly name: string;
  /** What it truly delivers, in the tokens of `cost`, which need not be the advertised ones. */
  readonly capacity: number;
  readonly cost: CostModel;
  readonly slots: number;
  /** Added to every request, without keeping a slot busy. */
  readonly latencyMs: number;
  /** The mean for a random request. */
  readonly seekMs: number;
  readonly revolutionMs: number;
  /** The standard deviation of service time, as a part of its mean. */
  readonly noise: number;
  readonly changes: readonly ModelChange[];
}

const KEYS = ['like', 'capacity', 'cost', 'slots', 'latency', 'seek', 'rpm', 'noise', 'changes'] as const;
type Figures = Partial<Record<(typeof KEYS)[number], unknown>>;

/** Round figures for a class of device, and no product's. Overheads are in bytes' worth of time. */
const PRESETS = {
  link: { cost: { perByte: 1 }, latency: '5us' },
  kv: { capacity: '5 GB/s', cost: { perByte: 1, perRequest: '4 kB' }, latency: '20us' },
  encryption: { capacity: '4 GB/s', cost: { perByte: 1, perRequest: '1 kB' }, latency: '5us' },
  ssd: {
    capacity: '500 MB/s',
    cost: {
      byOp: { write: { perByte: 1.25, perRequest: '10 kB' } },
      otherwise: { perByte: 1, perRequest: '6 kB' },
    },
    latency: '60us',
  },
  hdd: { capacity: '150 MB/s', cost: { perByte: 1, perRequest: '8 kB' }, seek: '8ms', rpm: 7200 },
} satisfies Record<string, Figures>;
type PresetName = keyof typeof PRESETS;
export const PRESET_NAMES = Object.keys(PRESETS) as PresetName[];

/** A preset, or figures as in a scenario. */
export type DeviceModel =
  | PresetName
  | {
      readonly like?: PresetName | undefined;
      readonly capacity?: Rate | undefined;
      readonly cost?: Cost | undefined;
      readonly slots?: number | undefined;
      readonly latency?: Duration | undefined;
      readonly seek?: Duration | undefined;
      readonly rpm?: number | undefined;
      readonly noise?: number | string | undefined;
      readonly changes?:
        | readonly { readonly at: Duration; readonly capacity?: Rate; readonly stall?: Duration }[]
        | undefined;
    };

/** The entries of a timeline, each with its time. They must come in order. */
export function parseTimeline<Key extends string>(
  value: unknown,
  field: FieldPath,
  keys: readonly Key[],
): { atMs: number; given: Partial<Record<Key, unknown>>; field: FieldPath }[] {
  let lastMs = 0;
  return listOf(value ?? [], field).map((entry, i) => {
    const given = objectOf(entry, [...field, i], ['at', ...keys]);
    const atMs = parseDurationMs(given.at, [...field, i, 'at']);
    if (atMs < lastMs)
      throw invalid([...field, i, 'at'], 'a time no earlier than the change before', given.at);
    lastMs = atMs;
    return { atMs, given, field: [...field, i] };
  });
}

/** What the figures leave out is as `advertised`. */
export function parseModel(
  value: unknown,
  field: FieldPath,
  advertised: { readonly name: string; readonly knownCapacity: number | undefined; readonly cost: CostModel },
): Model {
  const own: Figures =
    typeof value === 'string' ? { like: choiceOf(value, field, PRESET_NAMES) } : objectOf(value, field, KEYS);
  const like = own.like === undefined ? undefined : choiceOf(own.like, [...field, 'like'], PRESET_NAMES);
  const given: Figures = { ...(like && PRESETS[like]), ...pick(own, KEYS) };
  const capacity = given.capacity ?? advertised.knownCapacity;
  if (capacity === undefined) {
    throw refusal(field, 'the model needs its true capacity, as in model: { capacity: 5000 }');
  }
  return {
    name: like ?? 'server',
    capacity: positive(parseRate, capacity, [...field, 'capacity']),
    cost:
      given.cost === undefined ? advertised.cost : parseCost(given.cost, [...field, 'cost'], advertised.name),
    slots: integerOf(given.slots ?? 1, [...field, 'slots'], 1, 65_536),
    latencyMs: parseDurationMs(given.latency ?? 0, [...field, 'latency']),
    seekMs: parseDurationMs(given.seek ?? 0, [...field, 'seek']),
    revolutionMs: given.rpm === undefined ? 0 : 60_000 / numberOf(given.rpm, [...field, 'rpm'], 1, 1e6),
    noise: parseFraction(given.noise ?? 0, [...field, 'noise']),
    changes: parseTimeline(given.changes, [...field, 'changes'], ['capacity', 'stall']).map((change) => ({
      atMs: change.atMs,
      capacity:
        change.given.capacity === undefined
          ? undefined
          : positive(parseRate, change.given.capacity, [...change.field, 'capacity']),
      stallMs: parseDurationMs(change.given.stall ?? 0, [...change.field, 'stall']),
    })),
  };
}

/** A model that stands behind no resource. Its tokens are bytes unless it says otherwise. */
export function parseDeviceModel(value: unknown, field: FieldPath): Model {
  const cost = parseCost({ perByte: 1 }, field, 'device');
  return parseModel(value, field, { name: 'device', knownCapacity: undefined, cost });
}
