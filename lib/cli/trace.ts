import type { Command } from 'commander';
import { formatScaled } from '../report/format.ts';
import { ProgressLine } from '../report/progress.ts';
import { formatTraceSummary } from '../report/trace-report.ts';
import { summariseTrace } from '../workload/summary.ts';
import { print } from './output.ts';
import { addTraceFlags, type TraceFlags, traceOptionsOf } from './trace-flags.ts';

const EXAMPLES = `
Example:
  isoplane trace hm_0.csv.gz
  blkparse -i sda | isoplane trace - --json
  isoplane trace io.csv --columns time=ts:us,op=kind,offset=lba:sectors,size=len`;

async function trace(path: string, flags: TraceFlags & { json?: true }): Promise<void> {
  const line = new ProgressLine();
  const onProgress = (requests: number): void =>
    line.show(`${formatScaled(requests, '').trim()} requests read`);
  const summary = await summariseTrace(path, traceOptionsOf(flags), onProgress).finally(() => line.clear());
  print(flags.json, summary, () => formatTraceSummary(summary));
}

export function addCommand(program: Command): void {
  const command = program
    .command('trace')
    .description('summarise a block or page trace')
    .argument('<file>', 'a trace, plain or compressed, or - for stdin');
  addTraceFlags(command)
    .option('--json', 'print one JSON document')
    .addHelpText('after', EXAMPLES)
    .action(trace);
}
