// The Grafana dashboard, as Grafana's own model.
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import { DataqueryBuilder } from '@grafana/grafana-foundation-sdk/prometheus';
import { PanelBuilder as Stat } from '@grafana/grafana-foundation-sdk/stat';
import { PanelBuilder as Timeline } from '@grafana/grafana-foundation-sdk/statetimeline';
import { PanelBuilder as Series } from '@grafana/grafana-foundation-sdk/timeseries';
import { addedUp, countedOnce, DEPLOYMENT, ofDeployment, ofPool, overRange, POOL, rate } from './queries.js';

const datasource = { type: 'prometheus', uid: '${datasource}' };
const UPSTREAM = `${POOL}, upstream`;
const BY_UPSTREAM = '{{pool}} {{upstream}}';
const BY_REASON = '{{pool}} {{reason}}';

const rebalances = countedOnce(ofPool('rebalances_total'));
const moved = countedOnce(ofPool('keyspace_moved_total'));
const remappedAtLeast = countedOnce(ofPool('remapped_keys_total'));
const remappedAtMost = addedUp(ofPool('remapped_keys_total'), `${POOL}, reason`);
const failedReloads = addedUp(ofDeployment('config_reloads_total', 'result="failure"'), `${DEPLOYMENT}, instance`);
const rings = `count by (${POOL}) (group by (${POOL}, fingerprint) (${ofPool('ring_info')}))`;
const share = `avg by (${UPSTREAM}) (${ofPool('upstream_share')})`;
const served = ofPool('requests_total', 'upstream!=""');
const load = `${rate(served, UPSTREAM)} / on (${POOL}) group_left () (${rate(served, POOL)} > 0)`;
const requests = ofPool('requests_total');
const quantile = (q) => `histogram_quantile(${q}, ${rate(ofPool('request_duration_seconds_bucket'), `${POOL}, le`)})`;

const colours = (base, ...steps) =>
  new grafana.ThresholdsConfigBuilder()
    .mode(grafana.ThresholdsMode.Absolute)
    .steps([{ value: null, color: base }, ...steps.map(([value, color]) => ({ value, color }))]);

/** `queries` maps a legend to its PromQL. */
function panel(builder, title, description, queries, kind = 'range') {
  const targets = Object.entries(queries).map(([legend, expr], index) => {
    const target = new DataqueryBuilder().datasource(datasource).refId(String.fromCharCode(65 + index));
    return target.expr(expr).legendFormat(legend)[kind]();
  });
  return builder.title(title).description(description).datasource(datasource).targets(targets).height(8).span(8);
}

function stat(title, description, queries) {
  // The steps that a total adds up would otherwise grow longer as the panel gets narrower.
  return panel(new Stat(), title, description, queries, 'instant')
    .maxDataPoints(1000)
    .height(4)
    .span(4)
    .unit('locale')
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(colours('text'));
}

function lines(title, description, unit, queries) {
  return panel(new Series(), title, description, queries)
    .unit(unit)
    .min(0)
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi));
}

const bars = (...args) =>
  lines(...args)
    .drawStyle(common.GraphDrawStyle.Bars)
    .fillOpacity(70);

/** `states` lists a text and a colour for the values 0, 1 and so on. */
function timeline(title, description, queries, states) {
  const options = Object.fromEntries(states.map(([text, color], index) => [index, { text, color, index }]));
  return panel(new Timeline(), title, description, queries)
    .colorScheme(new grafana.FieldColorBuilder().mode(grafana.FieldColorModeId.Fixed).fixedColor('text'))
    .mappings([{ type: grafana.MappingType.ValueToText, options }]);
}

const KEY_BOUNDS =
  '"At least" is one instance\'s count, and is exact when all instances see the same keys. "At most" adds the instances up, and is exact when each key reaches only one.';

const summary = () => [
  stat('Rebalances', 'In the time range. One that several instances make counts once.', {
    rebalances: overRange(rebalances),
  }),
  stat('Keys remapped', `Active keys that changed owner in the time range. ${KEY_BOUNDS}`, {
    'at least': overRange(remappedAtLeast),
    'at most': overRange(remappedAtMost),
  }),
  stat('Key space moved', 'Added up over the rebalances and pools shown, so it can pass 100%.', {
    moved: overRange(moved),
  }).unit('percentunit'),
  stat('Upstreams down', 'Those that at least one instance finds down now.', {
    down: `sum(1 - min by (${UPSTREAM}) (${ofPool('upstream_up')}))`,
  }).thresholds(colours('green', [1, 'red'])),
  stat('Rings in use', 'In the pool that has most. 1 means that the instances agree.', {
    rings: `max(${rings})`,
  }).thresholds(colours('green', [2, 'red'])),
  stat('Failed reloads', 'In the time range, once for each instance that refused a file.', {
    failed: overRange(failedReloads),
  }).thresholds(colours('green', [1, 'red'])),
];

const rebalanceRow = () => [
  bars('Keys remapped by each rebalance', KEY_BOUNDS, 'locale', {
    [`${BY_REASON}, at most`]: `${remappedAtMost} > 0`,
    [`${BY_REASON}, at least`]: `${remappedAtLeast} > 0`,
  }).noValue('No key moved'),
  bars('Key space moved by each rebalance', 'The share of the hash space that changed owner.', 'percentunit', {
    [BY_REASON]: `${moved} > 0`,
  }).noValue('No rebalance'),
  lines('Active keys', `Distinct keys seen lately. ${KEY_BOUNDS}`, 'locale', {
    '{{pool}}, at least': `max by (${POOL}) (${ofPool('active_keys')})`,
    '{{pool}}, at most': `sum by (${POOL}) (${ofPool('active_keys')})`,
  }),
];

const upstreamRow = () => [
  lines('Share against load', 'Dashed: the share of the hash space. Solid: the share of requests.', 'percentunit', {
    [`${BY_UPSTREAM} share`]: share,
    [`${BY_UPSTREAM} load`]: load,
  })
    .overrideByQuery('A', [{ id: 'custom.lineStyle', value: { fill: 'dash', dash: [10, 10] } }])
    .span(12),
  lines('Load over share', '1 is a fair load. Well above 1 points to a hot key.', 'none', {
    [BY_UPSTREAM]: `(${load}) / (${share} > 0)`,
  }).span(12),
  timeline(
    'Health',
    'Down if any instance finds it down.',
    {
      [BY_UPSTREAM]: `min by (${UPSTREAM}) (${ofPool('upstream_up')}) * (1 + max by (${UPSTREAM}) (${ofPool('upstream_draining')}))`,
    },
    [
      ['down', 'red'],
      ['up', 'green'],
      ['draining', 'yellow'],
    ],
  ),
  lines('Diverted requests', 'Served by another upstream than the owner of their key.', 'reqps', {
    [BY_REASON]: rate(ofPool('diverted_requests_total'), `${POOL}, reason`),
  }),
  lines('In flight', 'Open exchanges and tunnels.', 'locale', {
    [BY_UPSTREAM]: `sum by (${UPSTREAM}) (${ofPool('upstream_in_flight')})`,
  }),
];

/** Every instance reports the pool's gauges, and only the one that does the work counts. */
const objectRow = () =>
  [
    lines(
      'Pending',
      'It is 0 when every object is on exactly its homes. Owed keys, such as missed writes, are part of it.',
      'locale',
      {
        '{{pool}} pending': `max by (${POOL}) (${ofPool('rebalancer_pending')})`,
        '{{pool}} owed': `max by (${POOL}) (${ofPool('rebalancer_owed')})`,
      },
    ),
    lines('Conflicts', 'Objects whose right copy or key cannot be told. `ringway status` names some.', 'locale', {
      '{{pool}}': `max by (${POOL}) (${ofPool('rebalancer_conflicts')})`,
    }),
    lines('Objects a second', 'Copies made and removed, and listed objects that a sweep got past.', 'ops', {
      '{{pool}} {{action}}': rate(ofPool('rebalancer_objects_total'), `${POOL}, action`),
    }),
    lines('Bytes a second', 'Sent in copies. `rebalancer.rate` is the limit.', 'Bps', {
      '{{pool}}': rate(ofPool('rebalancer_bytes_total'), POOL),
    }),
  ].map((one) => one.noValue('No pool has a rebalancer').span(6));

const instanceRow = () => [
  lines('Instances on each ring', 'Two fingerprints at once in a pool: its instances route differently.', 'locale', {
    '{{pool}} {{fingerprint}}': `count by (${POOL}, fingerprint) (${ofPool('ring_info')})`,
  })
    .fillOpacity(30)
    .lineInterpolation(common.LineInterpolation.StepAfter)
    .span(6),
  bars('Rebalances by instance', 'Also shows a rebalance that only one instance made.', 'locale', {
    '{{instance}} {{pool}}': `${addedUp(ofPool('rebalances_total'), `${POOL}, instance`)} > 0`,
  })
    .noValue('No rebalance')
    .span(6),
  bars('Failed reloads by instance', 'The instance keeps its last good config, and logs the cause.', 'locale', {
    '{{instance}}': `${failedReloads} > 0`,
  })
    .noValue('No failed reload')
    .span(6),
  timeline('Redis', 'Whether each instance reaches Redis.', { '{{instance}}': ofDeployment('redis_up') }, [
    ['down', 'red'],
    ['up', 'green'],
  ])
    .noValue('Redis is not configured')
    .span(6),
];

const trafficRow = () => [
  lines('Requests', 'By status. 499 means that the client left first.', 'reqps', {
    '{{pool}} {{code}}': `${rate(requests, `${POOL}, code`)} > 0`,
    '{{pool}} with no key': rate(ofPool('missing_key_total'), POOL),
  }),
  lines('Errors', 'The share of requests answered 5xx, by an upstream or by the proxy.', 'percentunit', {
    '{{pool}}': `${rate(ofPool('requests_total', 'code=~"5.."'), POOL)} / (${rate(requests, POOL)} > 0)`,
  }),
  lines('Latency', 'From the request head to the end of the response.', 's', {
    '{{pool}} p50': quantile(0.5),
    '{{pool}} p99': quantile(0.99),
  }),
];

function labelVariable(name, label, matchers) {
  const query = `label_values(ringway_ring_info${matchers}, ${name})`;
  return new grafana.QueryVariableBuilder(name)
    .label(label)
    .datasource(datasource)
    .query(query)
    .definition(query)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc);
}

/** ".*" also matches a series without the label, as `namespace` is outside Kubernetes. */
const withAll = (variable) => variable.includeAll(true).allValue('.*').current({ text: 'All', value: '$__all' });

function annotation(name, colour, expr, title, tags) {
  return new grafana.AnnotationQueryBuilder()
    .name(name)
    .datasource(datasource)
    .enable(true)
    .iconColor(colour)
    .expr(expr)
    .step('15s')
    .titleFormat(title)
    .tagKeys(tags);
}

export function buildDashboard() {
  const dashboard = new grafana.DashboardBuilder('Ringway')
    .uid('ringway')
    .description('Rebalances, what they moved, and the traffic around them.')
    .tags(['ringway'])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .variables([
      new grafana.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'),
      withAll(labelVariable('namespace', 'Namespace', '')),
      labelVariable('job', 'Job', '{namespace=~"$namespace"}'),
      withAll(labelVariable('pool', 'Pool', '{namespace=~"$namespace", job="$job"}')).multi(true),
    ])
    .annotations([
      annotation('Rebalances', 'orange', `${rebalances} > 0`, 'Rebalance of {{pool}}: {{reason}}', 'pool,reason'),
      annotation('Failed reloads', 'red', `${failedReloads} > 0`, 'Failed reload on {{instance}}', 'instance'),
    ]);

  const rows = {
    Summary: summary(),
    Rebalances: rebalanceRow(),
    Upstreams: upstreamRow(),
    Instances: instanceRow(),
    Traffic: trafficRow(),
    Objects: objectRow(),
  };
  let id = 0;
  for (const [title, panels] of Object.entries(rows)) {
    dashboard.withRow(new grafana.RowBuilder(title).id(++id));
    for (const one of panels) dashboard.withPanel(one.id(++id));
  }
  return dashboard.build();
}
