// The PromQL that the panels share. docs/monitoring.md gives the reasons.

/** Instances are the targets that have these labels in common. */
export const DEPLOYMENT = 'namespace, job';
export const POOL = `${DEPLOYMENT}, pool`;

export const ofDeployment = (name, ...more) =>
  `ringway_${name}{${['namespace=~"$namespace"', 'job="$job"', ...more].join(', ')}}`;
export const ofPool = (name, ...more) => ofDeployment(name, 'pool=~"$pool"', ...more);

export const rate = (series, by) => `sum by (${by}) (rate(${series}[$__rate_interval]))`;

/** What each series of a counter stood at one step ago. Unlike `increase()`, nothing is extrapolated. */
function stepAgo(counter) {
  // The range bridges failed scrapes.
  const earlier = `last_over_time(${counter}[5m] offset $__interval)`;
  const kept = `${earlier} <= ${counter}`;
  const restarted = `0 * (${earlier} > ${counter})`;
  const firstSeen = `min_over_time(${counter}[$__interval]) <= ${counter}`;
  return `(${kept}) or (${restarted}) or (${firstSeen})`;
}

/** A step's growth, with every instance's added up. */
export const addedUp = (counter, by) => `sum by (${by}) (${counter} - (${stepAgo(counter)}))`;

/**
 * A step's growth in something that every instance counts. The highest count rises once for each event, however far
 * apart the instances meet it, whereas the highest growth would rise again in each step that one of them does.
 */
export function countedOnce(counter) {
  const highest = (series) => `max by (${POOL}, reason) (${series})`;
  return `(${highest(counter)} - ${highest(stepAgo(counter))})`;
}

/** Adds up the steps of the dashboard's time range. */
export const overRange = (growth) => `sum(sum_over_time((${growth})[$__range:$__interval]))`;
