import { expect, it } from 'vitest';
import { describeWith } from '../support/tools.js';
import { CHART, helm, VARIANTS } from './chart.js';

const notes = async (values) =>
  (await helm(['install', 'ringway', CHART, '--dry-run=client'], values)).stdout.split('NOTES:')[1];

describeWith(['helm'], "the chart's memory limit", () => {
  it.each(['defaults', 'fleet.yaml'])('is enough in %s', async (name) => {
    expect(await notes(VARIANTS[name])).not.toContain('little room');
  });

  it.each([
    [4, '512Mi', '640Mi'],
    [4, '0.625Gi', undefined],
    [1, '128M', '128Mi'],
    [1, null, undefined],
  ])('for %i workers at %s draws a note that asks for %s', async (workers, memory, needed) => {
    const text = await notes({ config: { workers }, resources: { limits: { memory } } });
    expect(/allow at least (\w+)/.exec(text)?.[1]).toBe(needed);
    expect(text).toContain('To see the ring');
  });
});
