// The PriDynSim paper's case study: 20 and 30 jobs, half of them latency-sensitive, drawn ten times over.
// Give it two traces, the sensitive one first, or none to generate the jobs.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const cli = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const traces = process.argv.slice(2).flatMap((path) => ['--trace', path]);

for (const jobs of ['20', '30']) {
  const args = ['deadlines', '--iops', '100', '--tolerances', '10,100', '--jobs', jobs, ...traces];
  console.log(`\nisoplane ${args.join(' ')}`);
  process.exitCode ||= spawnSync(process.execPath, [cli, ...args], { stdio: 'inherit' }).status;
}
