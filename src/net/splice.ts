import type { Socket } from './socket';

function copy(from: Socket, to: Socket): void {
  to.resetUnlessEnded();
  from.onData(
    (bytes) => {
      let waiting = false;
      if (!to.send(bytes, () => waiting && from.resume())) {
        waiting = true;
        from.pause();
      }
    },
    () => from.failIfReset() || to.end(),
  );
  // A stream that broke must not look as if it had ended.
  from.onClose((cause) => (cause || !from.finished) && to.reset(cause));
}

/** Joins two sockets, each at the pace of the other. A half-close is passed on, and a failure resets the other side. */
export function splice(a: Socket, b: Socket): void {
  copy(a, b);
  copy(b, a);
}
