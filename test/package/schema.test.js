import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { toJsonSchema } from '../../scripts/json-schema.js';
import { configSchema } from '../../src/config/schema.js';
import { ringway, writeConfig } from '../support/ringway.js';
import { ROOT } from './checkout.js';

const read = (name) => readFileSync(join(ROOT, 'config', name), 'utf8');
const schema = JSON.parse(read('ringway.schema.json'));
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
const problems = (data) => (validate(data) ? [] : validate.errors);
const withPool = (pool, top) => ({ listen: 8080, pools: { app: { key: 'ip', upstreams: ['a:1'], ...pool } }, ...top });

it('is current (if not: npm run schema)', () => {
  expect(schema).toEqual(toJsonSchema(configSchema));
});

const examples = readdirSync(join(ROOT, 'config')).filter((name) => name.endsWith('.yaml'));
it.each([...examples, 'compose/ringway/ringway.yaml'])('accepts config/%s', (name) => {
  expect(problems(parse(read(name)))).toEqual([]);
});

it('gives editors descriptions, defaults and choices', () => {
  const { algorithm, retries } = schema.properties.pools.additionalProperties.properties;
  expect(algorithm).toMatchObject({ description: expect.stringContaining('placed'), default: 'ring' });
  expect(algorithm.anyOf[0].enum).toContain('maglev');
  expect(retries.anyOf[0]).toEqual({ type: 'integer', minimum: 0, maximum: 100 });
});

it('accepts variables, x- keys, merge keys and other spellings, as the proxy does', async () => {
  const text = `
x-pool: &pool { key: "\${KEY:-ip}", upstreams: ["127.0.0.1:1"] }
listen: 8080
via: "\${VIA:-true}"
log: { level: WARN, access: "yes" }
shutdown: { delay: 0, grace: 1m30s }
pools:
  app:
    <<: *pool
    algorithm: "\${ALGORITHM:-ring}"
    vnodes: "\${VNODES:-100}"
    retries: "3"
    health: "\${HEALTH:-false}"
    timeouts: { connect: "\${SECONDS_TO_CONNECT:-2}s" }
`;
  expect(await ringway(['check', '-c', writeConfig(text)])).toMatchObject({ code: 0 });
  for (const merge of [false, true]) expect(problems(parse(text, { merge }))).toEqual([]);
});

it.each([
  ['a misspelt key', withPool({ upstraems: [] }), { additionalProperty: 'upstraems' }],
  ['a misspelt top-level key', withPool({}, { worker: 2 }), { additionalProperty: 'worker' }],
  ['an x- key below the top', withPool({ 'x-note': 1 }), { additionalProperty: 'x-note' }],
  ['a missing key', withPool({ key: undefined }), { missingProperty: 'key' }],
  ['an unknown choice', withPool({ allDown: 'wait' }), { allowedValues: ['try', 'reject'] }],
  ['a number out of range', withPool({ retries: 101 }), { comparison: '<=', limit: 100 }],
  ['a duration with no unit', withPool({ slowStart: 30 }), { type: 'string' }],
])('rejects %s, as the proxy does', (_name, data, params) => {
  expect(configSchema.safeParse(data).success).toBe(false);
  expect(problems(data).map((problem) => problem.params)).toContainEqual(params);
});
