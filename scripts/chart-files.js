// Copies the dashboard and the alerts into the chart, since Helm reads no file outside it.
import { copyFileSync } from 'node:fs';
import { basename } from 'node:path';

const root = new URL('..', import.meta.url);
for (const source of ['config/grafana/ringway.json', 'config/prometheus/alerts.yaml']) {
  copyFileSync(new URL(source, root), new URL(`helm/ringway/files/${basename(source)}`, root));
}
