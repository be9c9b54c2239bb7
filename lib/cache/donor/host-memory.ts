import { readFileSync } from 'node:fs';
import { freemem, totalmem } from 'node:os';

/** The host's memory, or the container's limit if that is less. */
export function totalBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
}

/** File pages that the container is charged for, but which the kernel would drop before it ran short. */
function idleFileBytes(): number {
  try {
    const [, group = ''] = /^0::(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8')) ?? [];
    return Number(
      /^inactive_file (\d+)$/m.exec(readFileSync(`/sys/fs/cgroup${group}/memory.stat`, 'utf8'))?.[1] ?? 0,
    );
  } catch {
    return 0;
  }
}

export function availableBytes(): number {
  return totalBytes() < totalmem()
    ? Math.min(freemem(), process.availableMemory() + idleFileBytes())
    : freemem();
}
