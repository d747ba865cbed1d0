// Writes config/ringway.schema.json from the built validator.
import { writeFileSync } from 'node:fs';
import { configSchema } from '../dist/config/schema.js';
import { toJsonSchema } from './json-schema.js';

const file = new URL('../config/ringway.schema.json', import.meta.url);
writeFileSync(file, `${JSON.stringify(toJsonSchema(configSchema), null, 2)}\n`);
