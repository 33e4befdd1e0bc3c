import { api } from './api';
import { parseConfigText } from './config/file';
import { type Configuration, loadConfiguration, type Plugins, readConfiguration } from './gateway/configuration';
import { Gateway } from './gateway/gateway';
import { remoteFront } from './gateway/remote';
import { Runtime } from './gateway/runtime';
import type { Status } from './gateway/status';
import type { LogSink } from './log/sink';
import type { Clock } from './loop/clock';
import type { Tap } from './net/tap';
import type { Remote, RemoteListener } from './remote/library';
import { pattern } from './config/pattern';
import { boolean, choice, duration, group, integer, list, number, path, size, string } from './config/types';

export { ConfigError } from './config/node';
export { defineFilter } from './filters/filter';
export { defineFormat } from './formats/format';
export { Scope } from './loop/scope';
export { classifyAddress, formatAddress, parseAddress } from './net/address';
export { Network } from './net/network';
export { defineOutput } from './outputs/output';
export { Layout } from './reading/layout';
export { Reading } from './reading/reading';
export { DataBuffer, Image, Matrix } from './reading/value';
export { defineSource } from './sources/source';
export type { Address } from './net/address';
export type { Socket } from './net/socket';
export type { Intent } from './net/intent';
export type { EventFilter, TapEvent } from './net/tap';
export type { Policy } from './uplinks/policy';
export type { Value } from './reading/value';
export type { Clock, Plugins, Remote, RemoteListener, Status };

/** The types of a plugin's options. */
export const option = { boolean, choice, duration, group, integer, list, number, path, pattern, size, string };

/** The path of a configuration file, or the same content as an object. */
export type ConfigurationInput = string | Readonly<Record<string, unknown>>;

export interface StartOptions {
  readonly plugins?: Plugins;
  /** Takes the log in place of standard error. */
  readonly log?: LogSink;
  readonly clock?: Clock;
}

export interface RunningGateway {
  /** Sees the traffic of every part. */
  readonly tap: Pick<Tap, 'watch' | 'filter'>;
  status(): Status;
  /** Every counter, by its key. */
  statistics(): Map<string, number>;
  /** Restarts only what changed. If it rejects, the old configuration is still running. */
  reload(configuration: ConfigurationInput): Promise<void>;
  /** Resolves when everything undelivered is on disk. */
  stop(): Promise<void>;
}

const remote = remoteFront((gateway: Gateway) => ({ access: gateway.configuration, gateway }));

/** Runs a gateway inside this program. Rejects with a ConfigError if the configuration has mistakes. */
export async function startGateway(
  configuration: ConfigurationInput,
  { plugins, log, clock }: StartOptions = {},
): Promise<RunningGateway> {
  const load = async (input: ConfigurationInput): Promise<Configuration> =>
    typeof input === 'string'
      ? loadConfiguration(input, plugins)
      : readConfiguration(parseConfigText(JSON.stringify(input, null, 1), 'configuration'), plugins);
  const first = await load(configuration);
  const runtime = new Runtime(clock, log);
  const gateway = await Gateway.start(first, runtime, [api(), remote]).catch(async (error: unknown) => {
    await runtime.close();
    throw error;
  });
  return {
    tap: runtime.tap,
    status: () => gateway.status(),
    statistics: () => new Map(gateway.statistics.list().map(({ key, value }) => [key, value])),
    reload: async (next) => gateway.reload(await load(next)),
    stop: () => gateway.stop().finally(() => runtime.close()),
  };
}

/** The public key of the endpoint whose folder this is. It is made if there is none. */
export const remoteKey = async (dataDir: string): Promise<string> =>
  (await import('./remote/key')).loadKey(dataDir).publicKey;

/** Makes this program a named endpoint. `settings` has `name`, `dataDir`, and the options of `remote` but `services`. */
export async function openRemote(
  settings: Readonly<Record<string, unknown>>,
  { log }: Pick<StartOptions, 'log'> = {},
): Promise<Remote> {
  const { openEndpoint } = await import('./remote/library');
  const runtime = new Runtime(undefined, log);
  return openEndpoint(settings, runtime.surround('remote'), () => runtime.close()).catch(async (error: unknown) => {
    await runtime.close();
    throw error;
  });
}
