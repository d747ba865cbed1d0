import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { buildDashboard } from '../../scripts/dashboard/dashboard.js';
import { tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { dashboard, interpolate, panelQuery } from './grafana.js';
import { promtool } from './servers.js';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const read = (relative) => readFileSync(path(relative), 'utf8');
const PASSED = { code: 0, output: expect.stringContaining('SUCCESS') };

it('has the dashboard that `node scripts/dashboard/write.js` writes', () => {
  expect(dashboard).toEqual(JSON.parse(JSON.stringify(buildDashboard())));
});

it('has for each alert an action, a line in the manual, a case that fires and one that does not', () => {
  const cases = parse(read('alerts.test.yaml')).tests.flatMap((test) => test.alert_rule_test);
  for (const { alert, annotations } of parse(read('../../config/prometheus/alerts.yaml')).groups[0].rules) {
    expect(annotations.action, alert).toBeTruthy();
    expect(read('../../docs/monitoring.md')).toContain(`\`${alert}\``);
    const fires = cases.filter(({ alertname }) => alertname === alert).map((one) => 'exp_alerts' in one);
    expect(new Set(fires), alert).toEqual(new Set([true, false]));
  }
});

describeWith(['promtool'], 'promtool test rules', () => {
  it('passes the alerts', async () => {
    expect(await promtool(['test', 'rules', path('alerts.test.yaml')])).toEqual(PASSED);
  });

  // An instance's counter, scraped every 15 s. "_" is no sample. Every rebalance moves 100 keys.
  it.for([
    ['at once', 100, 200, ['0 0 100x8', '0 0 100x8']],
    ['a minute apart', 100, 300, ['0 0 100x8', '0x5 100x4', '0x7 100x2']],
    ['twice, overlapping', 200, 400, ['0 100 100 200x7', '0x3 100 100 200x4']],
    ['around a restart', 200, 400, ['0 100 100 0 0 100x5', '0 100x3 200x5']],
    ['just after the only instance restarts', 300, 300, ['0 100 200 200 100x6']],
    [
      'around the replacement of every pod',
      200,
      400,
      ['0 100 100 stale', '0 0 100 stale', '_x3 0 0 100x5', '_x3 0x2 100x4'],
    ],
    ['first on a new pod', 100, 200, ['500x4 600x5', '_ 0 0 100x7']],
    ['during failed scrapes', 100, 100, ['500 500 stale _ _ 600x5']],
    ['before Prometheus first saw them', 0, 0, ['_x3 500x7', '_x4 500x6']],
  ])('counts the keys of instances that rebalance %s', async ([, atLeast, atMost, instances]) => {
    const input_series = instances.map((values, index) => ({
      series: `ringway_remapped_keys_total{job="r", instance="${index}", pool="app", reason="config"}`,
      values,
    }));
    const variables = { namespace: '.*', job: 'r', pool: '.*', __interval: '15s', __range: '1h' };
    const promql_expr_test = Object.entries({ 'at least': atLeast, 'at most': atMost }).map(([bound, value]) => ({
      expr: interpolate(panelQuery('Keys remapped', bound), variables),
      eval_time: '150s',
      exp_samples: [{ labels: '{}', value }],
    }));
    const file = join(tempFolder(), 'panel.json');
    writeFileSync(file, JSON.stringify({ tests: [{ interval: '15s', input_series, promql_expr_test }] }));
    expect(await promtool(['test', 'rules', file])).toEqual(PASSED);
  });
});
