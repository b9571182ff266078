import { ignore } from '../../utils/errors.ts';
import type { BoundAddress, Locate, WantedAddress } from '../common/hosting.ts';
import type { ListenerOptions, Settings } from '../settings.ts';

type ChooseOptions = (wanted: WantedAddress | undefined) => ListenerOptions;

/** Templates whose module has a say in the address and the number of workers. */
export const choosers = new WeakMap<object, ChooseOptions>();

/** When the port opens: at once, or when the first worker has told what its program asks for. */
export class Address {
  /** Resolves when the port is open, which may be never. */
  readonly opened: Promise<void>;
  /** Set once that is under way. */
  opening: Promise<BoundAddress> | undefined;

  readonly #settings: Settings;
  readonly #open: () => Promise<BoundAddress>;
  #choose: ChooseOptions | undefined;
  #bound: BoundAddress | undefined;
  #markOpened: () => void = ignore;

  constructor(settings: Settings, open: () => Promise<BoundAddress>) {
    this.#settings = settings;
    this.#open = open;
    this.opened = new Promise((resolve) => {
      this.#markOpened = resolve;
    });
  }

  /** Opens the port and starts the workers: for a template that chooses, the other way round. */
  async start(startWorkers: () => Promise<void>, template: object): Promise<void> {
    this.#choose = choosers.get(template);
    if (!this.#choose) await this.locate(undefined);
    try {
      await startWorkers();
    } catch (error) {
      // If the port is why the worker failed, its own error says it better.
      await this.opening;
      throw error;
    }
  }

  readonly locate: Locate = (wanted) => {
    const chosen = this.#choose?.(wanted);
    if (this.opening) return this.#bound ?? this.opening;
    if (chosen) {
      const { path, host, port = 0, workers } = chosen;
      Object.assign(this.#settings, { path, host, port, workers });
    }
    this.opening = this.#open().then((address) => {
      this.#bound = address;
      this.#markOpened();
      return address;
    });
    return this.opening;
  };
}
