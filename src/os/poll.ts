import koffi from 'koffi';

interface Polling {
  poll(fd: number, events: { readable: boolean }, callback: () => void): { close(): void };
}

/**
 * Calls `ready` for as long as `fd` can be read, or once it has failed. Node itself watches only sockets, pipes and
 * terminals. The result stops it, and must be called before `fd` is closed.
 */
export function whileReadable(fd: number, ready: () => void): () => void {
  const handle = (koffi as unknown as { node: Polling }).node.poll(fd, { readable: true }, ready);
  return () => handle.close();
}
