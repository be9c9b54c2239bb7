// The flags of every command that reads a trace.
import type { Command } from 'commander';
import { printable } from '../report/format.ts';
import { parseTraceOptions, TRACE_FORMATS, type TraceOptions } from '../workload/trace/options.ts';

export interface TraceFlags {
  readonly format?: string;
  readonly columns?: string;
}

export function addTraceFlags(command: Command): Command {
  return command
    .option('--format <name>', `skip detection: ${TRACE_FORMATS.join(', ')}`)
    .option(
      '--columns <map>',
      'read any CSV: time, op, offset, size, volume and host by heading or number, with units, ' +
        'as in time=ts:us,op=2,offset=lba:sectors,size=4,read=0,write=1',
    );
}

/** Notes go to stderr, so that nothing is passed over in silence and stdout stays one document. */
export function traceOptionsOf(flags: TraceFlags): TraceOptions {
  return { ...parseTraceOptions(flags, []), onNote: (note) => console.error(`isoplane: ${printable(note)}`) };
}
