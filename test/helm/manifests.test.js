import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { ALL_OPTIONS, CHART, example, helm, read, releaseOf, render, VARIANTS } from './chart.js';
import { createPod } from './pod.js';
import { typeErrors, validate } from './schemas.js';

const namesIn = ({ manifests }) => manifests.map(({ kind, metadata }) => `${kind}/${metadata.name}`).sort();

describeWith(['helm', 'openssl'], 'the chart is valid', () => {
  it.each(Object.entries(VARIANTS))('with %s, for Helm, Kubernetes and the proxy', async (_name, values) => {
    const lint = await helm(['lint', '--strict', CHART], values);
    expect(lint.code, lint.stdout + lint.stderr).toBe(0);
    const release = await render(values);
    for (const manifest of release.manifests) await validate(manifest);
    expect(await typeErrors(release.manifests)).toBe('');
    expect(await (await createPod(release)).check()).toMatchObject({ code: 0, stderr: '' });
  });

  it('by checks that do catch a wrong type and an unknown field', async () => {
    const release = await render(ALL_OPTIONS, { securityContext: { readOnlyRootFileSystem: true } });
    const monitor = release.find('ServiceMonitor');
    monitor.spec.endpoints[0].intervall = '1s';
    const errors = await typeErrors([release.find('Deployment'), monitor]);
    expect(errors).toContain('readOnlyRootFileSystem');
    expect(errors).toContain('intervall');
    release.container.ports[0].containerPort = 'http';
    await expect(validate(release.find('Deployment'))).rejects.toThrow('containerPort');
  });
});

describeWith(['helm'], 'the manifests', () => {
  it('are four by default', async () => {
    expect(namesIn(await render())).toEqual(
      ['ConfigMap', 'Deployment', 'PodDisruptionBudget', 'Service'].map((kind) => `${kind}/ringway`),
    );
  });

  it('are eleven with every value set', async () => {
    expect(Object.keys(ALL_OPTIONS)).toEqual(Object.keys(parse(read('helm/ringway/values.yaml'))));
    expect(namesIn(await render(ALL_OPTIONS))).toEqual([
      'ConfigMap/edge',
      'ConfigMap/edge-dashboard',
      'Deployment/edge',
      'HorizontalPodAutoscaler/edge',
      'Ingress/edge',
      'NetworkPolicy/edge',
      'PodDisruptionBudget/edge',
      'PrometheusRule/edge',
      'Service/edge',
      'Service/edge-admin',
      'ServiceMonitor/edge',
    ]);
  });

  it('select their own pods and Services', async () => {
    const { find, template } = await render(ALL_OPTIONS, { podLabels: { 'app.kubernetes.io/name': 'other' } });
    const own = { 'app.kubernetes.io/name': 'ringway', 'app.kubernetes.io/instance': 'ringway' };
    expect(template.metadata.labels).toEqual({ ...own, tier: 'edge' });
    for (const selector of [
      find('Deployment').spec.selector.matchLabels,
      find('Service').spec.selector,
      find('Service', '-admin').spec.selector,
      find('PodDisruptionBudget').spec.selector.matchLabels,
      find('NetworkPolicy').spec.podSelector.matchLabels,
      template.spec.topologySpreadConstraints[0].labelSelector.matchLabels,
    ]) {
      expect(selector).toEqual(own);
    }
    const { selector, endpoints } = find('ServiceMonitor').spec;
    expect(find('Service', '-admin').metadata.labels).toMatchObject(selector.matchLabels);
    expect(find('Service').metadata.labels).not.toMatchObject(selector.matchLabels);
    expect(endpoints[0].port).toBe(find('Service', '-admin').spec.ports[0].name);
    expect(find('HorizontalPodAutoscaler').spec.scaleTargetRef.name).toBe('edge');
    expect(find('Deployment').spec).not.toHaveProperty('replicas');
  });

  it('keep the admin port off the public Service, the Ingress and the public rule', async () => {
    const { find } = await render(ALL_OPTIONS);
    expect(find('Service').spec.ports.map(({ targetPort }) => targetPort)).toEqual(['http', 'https']);
    expect(find('Service', '-admin').spec.clusterIP).toBe('None');
    for (const { http } of find('Ingress').spec.rules) {
      expect(http.paths[0].backend.service).toEqual({ name: 'edge', port: { name: 'http' } });
    }
    expect(find('NetworkPolicy').spec.ingress).toEqual([
      { ports: [{ port: 8000 }, { port: 8001 }], from: ALL_OPTIONS.networkPolicy.from },
      { ports: [{ port: 9000 }], from: ALL_OPTIONS.networkPolicy.adminFrom },
    ]);
    const closed = await render({ networkPolicy: { enabled: true, adminFrom: [] } });
    expect(closed.find('NetworkPolicy').spec.ingress).toEqual([{ ports: [{ port: 8080 }] }]);
  });

  it('give a /tmp of limited size that holds up no autoscaler, unless it is turned off', async () => {
    const [{ template }, without] = await Promise.all([render(), render({ tmpSizeLimit: '' })]);
    expect(template.spec.volumes).toContainEqual({ name: 'tmp', emptyDir: { sizeLimit: '1Gi' } });
    expect(template.metadata.annotations['cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes']).toBe('tmp');
    expect(JSON.stringify(without.template)).not.toContain('tmp');
  });

  it('give restricted pods, spread over nodes, with the config as a directory', async () => {
    const { template, container, config } = await render();
    expect(template.spec).toMatchObject({
      automountServiceAccountToken: false,
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: 'RuntimeDefault' } },
    });
    expect(container.securityContext).toEqual({
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    });
    expect(template.spec.topologySpreadConstraints[0].topologyKey).toBe('kubernetes.io/hostname');
    expect(container.volumeMounts).toEqual([
      { name: 'config', mountPath: '/etc/ringway', readOnly: true },
      { name: 'tmp', mountPath: '/tmp' },
    ]);
    expect(container.args).toEqual(['serve', '-c', '/etc/ringway/ringway.yaml']);
    // A bare port is every interface, which Services and probes need.
    expect(config).toMatchObject({ listen: [{ address: 8080 }], admin: { listen: 9901 } });
  });

  it.each([
    [{}, { delay: '5s', grace: '30s' }, 40],
    [{ delaySeconds: 0, graceSeconds: 3600 }, { delay: '0s', grace: '3600s' }, 3605],
    [{ terminationGracePeriodSeconds: 90 }, { delay: '5s', grace: '30s' }, 90],
  ])('fit the shutdown %j inside the grace period', async (shutdown, expected, seconds) => {
    const { config, template } = await render({ shutdown });
    expect(config.shutdown).toEqual(expected);
    expect(template.spec.terminationGracePeriodSeconds).toBe(seconds);
  });

  it.each([
    [{}, `ringway:${JSON.parse(read('package.json')).version}`],
    [{ tag: 20_260_101 }, 'ringway:20260101'],
    [ALL_OPTIONS.image, `registry.test/ringway@${ALL_OPTIONS.image.digest}`],
  ])('name the image for %j', async (image, expected) => {
    expect((await render({ image })).container.image).toBe(expected);
  });

  it('have valid and distinct names under the longest release name', async () => {
    const release = releaseOf(await helm(['template', 'r'.repeat(53), CHART], example('fleet.yaml')));
    expect(new Set(namesIn(release)).size).toBe(release.manifests.length);
    for (const { metadata } of release.manifests) expect(metadata.name).toMatch(/^[a-z][a-z-]{0,61}[a-z]$/);
  });

  it('carry the dashboard and the alerts of config/, also once the chart is packaged', async () => {
    const folder = tempFolder();
    await helm(['package', CHART, '--version', '1.0.0', '--destination', folder]);
    const { find } = releaseOf(await helm(['template', 'ringway', join(folder, 'ringway-1.0.0.tgz')], ALL_OPTIONS));
    const advice = 'run "node scripts/chart-files.js"';
    const [dashboard, alerts] = [read('config/grafana/ringway.json'), read('config/prometheus/alerts.yaml')];
    expect(read('helm/ringway/files/ringway.json'), advice).toBe(dashboard);
    expect(read('helm/ringway/files/alerts.yaml'), advice).toBe(alerts);
    expect(JSON.parse(find('ConfigMap', '-dashboard').data['ringway.json'])).toEqual(JSON.parse(dashboard));
    expect(find('PrometheusRule').spec).toEqual(parse(alerts));
  });
});
