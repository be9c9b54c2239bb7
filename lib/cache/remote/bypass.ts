import type { VolumeContext } from '../context.ts';

const SAMPLES = 16;
/** A donor also takes load off the device, so it has to be clearly the slower. */
const TOLERATED_RATIO = 1.25;
const [FIRST_PAUSE_MS, LAST_PAUSE_MS] = [1000, 32_000];
const SAMPLES_TO_FORGIVE = 1024;
const PROBE_INTERVAL_MS = 1000;

/** A moving geometric mean, which one stall does not move far. */
class Latency {
  samples = 0;
  private meanLog = 0;

  get typicalMs(): number {
    return Math.exp(this.meanLog);
  }

  note(ms: number): void {
    this.meanLog += (Math.log(Math.max(ms, 1e-3)) - this.meanLog) / Math.min(++this.samples, SAMPLES);
  }
}

/** Keeps one device's gets and puts from a donor that is slower than it, for a pause that grows each time. */
export class Bypass {
  avoidedBits = 0;
  private readonly context: VolumeContext;
  private readonly device = new Latency();
  private readonly donors: { latency: Latency; pauseMs: number; timer: unknown }[];
  private deviceSampleMs = 0;
  private isProbeDue = false;

  constructor(context: VolumeContext) {
    this.context = context;
    this.donors = context.donors.clients.map(() => ({
      latency: new Latency(),
      pauseMs: FIRST_PAUSE_MS,
      timer: undefined,
    }));
  }

  avoids(donor: number): boolean {
    return (this.avoidedBits & (1 << donor)) > 0;
  }

  noteDevice(ms: number): void {
    if (this.donors.length === 0) return;
    this.device.note(ms);
    this.deviceSampleMs = this.context.clock.now();
    this.isProbeDue = false;
  }

  noteDonor(donor: number, ms: number): void {
    const { clock, settings } = this.context;
    if (!settings.remote.mayBypass || this.avoids(donor)) return;
    const record = this.donors[donor];
    record.latency.note(ms);
    this.isProbeDue =
      this.device.samples < SAMPLES / 2 || clock.now() - this.deviceSampleMs >= PROBE_INTERVAL_MS;
    if (record.latency.samples === SAMPLES_TO_FORGIVE) record.pauseMs = FIRST_PAUSE_MS;
    if (record.latency.samples < SAMPLES || this.device.samples < SAMPLES / 2) return;
    if (record.latency.typicalMs <= TOLERATED_RATIO * this.device.typicalMs) return;
    this.setAvoided(this.avoidedBits | (1 << donor));
    record.timer = clock.setTimeout(
      () => this.setAvoided(this.avoidedBits & ~(1 << donor)),
      record.pauseMs,
      false,
    );
    record.latency = new Latency();
    record.pauseMs = Math.min(2 * record.pauseMs, LAST_PAUSE_MS);
  }

  /** True about once a second while donors serve every miss, so that the device's figure stays fresh. */
  takeProbeTurn(): boolean {
    if (!this.isProbeDue) return false;
    this.isProbeDue = false;
    this.deviceSampleMs = this.context.clock.now();
    return true;
  }

  close(): void {
    for (const { timer } of this.donors) this.context.clock.clearTimeout(timer);
    this.setAvoided(0);
  }

  private setAvoided(bits: number): void {
    this.avoidedBits = bits;
    this.context.native.avoid(this.context.file, bits);
  }
}
