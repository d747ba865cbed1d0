import { createHistogram } from 'node:perf_hooks';

/** Collects latencies to the microsecond, and prints a generator's result. */
export class Latencies {
  #histogram = createHistogram();
  #start = performance.now();

  record(milliseconds) {
    this.#histogram.record(Math.max(1, Math.round(milliseconds * 1000)));
  }

  print(errors) {
    const seconds = (performance.now() - this.#start) / 1000;
    const p99Ms = this.#histogram.percentile(99) / 1000;
    console.log(JSON.stringify({ requests: this.#histogram.count, seconds, p99Ms, errors }));
  }
}
