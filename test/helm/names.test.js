import { join } from 'node:path';
import { expect, it } from 'vitest';
import { tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { ALL_OPTIONS, CHART, helm, releaseOf } from './chart.js';

const RFC_1035_LABEL = /^[a-z]([a-z\d-]{0,61}[a-z\d])?$/;
const SUBDOMAIN = /^(?=.{1,253}$)[a-z\d]([a-z\d-]*[a-z\d])?(\.[a-z\d]([a-z\d-]*[a-z\d])?)*$/;
const LABEL_VALUE = /^([a-z\d]([\w.-]{0,61}[a-z\d])?)?$/i;

const install = async (release, fullnameOverride = '', chart = CHART) =>
  releaseOf(await helm(['template', release, chart], ALL_OPTIONS, { fullnameOverride }));

function expectValid({ manifests, template }) {
  for (const { kind, metadata } of manifests) {
    expect(metadata.name).toMatch(kind === 'Service' ? RFC_1035_LABEL : SUBDOMAIN);
    for (const value of Object.values({ ...metadata.labels, ...template.metadata.labels })) {
      expect(value).toMatch(LABEL_VALUE);
    }
  }
}

describeWith(['helm'], "the chart's names", () => {
  it.each([
    ['edge', '', 'edge-ringway', 'edge-ringway'],
    ['1edge', '', '1edge-ringway', 'svc-1edge-ringway'],
    ['ringway.v1.2', '', 'ringway.v1.2', 'ringway-v1-2'],
    ['true', '', 'true-ringway', 'true-ringway'],
    ['1e3', '', '1e3-ringway', 'svc-1e3-ringway'],
    ['1'.repeat(53), '', '1'.repeat(53), `svc-${'1'.repeat(53)}`],
    [`1.${'0'.repeat(50)}`, '', `1.${'0'.repeat(50)}`, `svc-1-${'0'.repeat(50)}`],
    ['007', 'no', 'no', 'no'],
    ['null', 'null', 'null', 'null'],
  ])(
    'are valid, and lead to each other, for the release %s and the override %j',
    async (given, override, name, svc) => {
      const release = await install(given, override);
      expectValid(release);
      const { manifests, find, template } = release;
      const services = manifests.filter(({ kind }) => kind === 'Service');
      expect(services.map(({ metadata }) => metadata.name).sort()).toEqual([svc, `${svc}-admin`]);
      expect(find('Deployment').metadata.name).toBe(name);
      expect(find('HorizontalPodAutoscaler').spec.scaleTargetRef.name).toBe(name);
      expect(template.spec.volumes[0].configMap.name).toBe(name);
      expect(find('Ingress').spec.rules[0].http.paths[0].backend.service.name).toBe(svc);
      for (const labels of [template.metadata.labels, services[0].spec.selector]) {
        expect(labels['app.kubernetes.io/instance']).toBe(given);
      }
    },
  );

  it('are those that the notes give', async () => {
    const { stdout } = await helm(['install', '1edge', CHART, '--dry-run=client']);
    expect(stdout).toContain('http://svc-1edge-ringway.shop.svc:80');
    expect(stdout).toContain('deployment/1edge-ringway ');
  });

  it('hold valid labels whatever the versions are', async () => {
    const [folder, version] = [tempFolder(), `1.0.0-${'a'.repeat(48)}+${'b'.repeat(20)}`];
    await helm(['package', CHART, '--version', version, '--app-version', version, '--destination', folder]);
    expectValid(await install('edge', '', join(folder, `ringway-${version}.tgz`)));
  });

  it('of variables from Secrets come first, since $(NAME) sees only those above it', async () => {
    const values = { env: { A: '$(B)' }, secretEnv: { B: { name: 'b', key: 'b' } } };
    const { container } = releaseOf(await helm(['template', CHART], values));
    expect(container.env.map(({ name }) => name)).toEqual(['POD_NAMESPACE', 'B', 'A']);
  });
});
