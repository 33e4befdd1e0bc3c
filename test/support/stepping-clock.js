// Loaded into a gateway. Each SIGUSR2 steps its date: ten years forward, and then to ten minutes before the start.
const RealDate = Date;
const steps = [10 * 365 * 86_400_000, -600_000];
let offset = 0;
process.on('SIGUSR2', () => (offset = steps.shift()));
RealDate.now = (
  (now) => () =>
    now() + offset
)(RealDate.now);
globalThis.Date = new Proxy(RealDate, {
  construct: (_, args, target) => Reflect.construct(RealDate, args.length > 0 ? args : [RealDate.now()], target),
});
