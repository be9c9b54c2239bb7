export type { Sla } from '../nvm/sla.ts';
export { type LifetimeOptions, planLifetime } from './nvm/lifetime.ts';
export { type Achieved, slaPenalty } from './nvm/penalty.ts';
export { type NvmMix, type NvmPlan, type NvmPlanOptions, planNvm } from './nvm/sweep.ts';
