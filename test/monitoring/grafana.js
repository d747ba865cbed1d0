// Does to the committed dashboard's queries what Grafana does before it sends them.
import { readFileSync } from 'node:fs';

export const dashboard = JSON.parse(readFileSync(new URL('../../config/grafana/ringway.json', import.meta.url)));

export function interpolate(text, variables) {
  return text.replace(/\$(\w+)/g, (_match, name) => {
    if (!(name in variables)) throw new Error(`no variable "${name}" for ${text}`);
    return variables[name];
  });
}

export function panelQuery(title, legend) {
  const { targets } = dashboard.panels.find((panel) => panel.title === title && panel.type !== 'row');
  return targets.find((target) => legend === undefined || target.legendFormat === legend).expr;
}

export const annotation = (name) => dashboard.annotations.list.find((one) => one.name === name);

/** Fills in a legend or a title. */
export function format(template, labels) {
  return template.replace(/\{\{(\w+)\}\}/g, (_match, name) => {
    if (!labels[name]) throw new Error(`no label "${name}" for ${template}`);
    return labels[name];
  });
}
