import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Runs one of the command's servers, and resolves once it is listening. */
export async function startServer(args) {
  const child = spawn(process.execPath, [CLI, ...args, '--json'], {
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
  });
  const [text] = await once(child.stdout, 'data');
  return { ...JSON.parse(text), stop: () => child.kill() && once(child, 'exit') };
}
