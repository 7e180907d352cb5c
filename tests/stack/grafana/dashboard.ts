// As generated from Grafana's own schema. The package's main entry loosens these types for its front end.
import type { Dashboard } from './node_modules/@grafana/schema/dist/types/raw/dashboard/x/types.gen';
import type { GraphFieldConfig } from '@grafana/schema';

export type Checked = { dashboard: Dashboard; graphs: GraphFieldConfig[] };
