export type { CachedDevice } from './cache/cached-device.ts';
export { Donor, type DonorOptions, type DonorStats } from './cache/donor/donor.ts';
export type { PageCacheOptions, RemoteOptions } from './cache/options.ts';
export { type CacheStats, PageCache } from './cache/page-cache.ts';
export { alignedBuffer } from './device/aligned.ts';
export type { Device } from './device/device.ts';
export { FileDevice, type FileOptions, type ScratchOptions } from './device/file-device.ts';
export { ModelledDevice, type ModelledDeviceOptions } from './device/modelled-device.ts';
