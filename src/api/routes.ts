import { assetRoutes } from './assets';
import { categoryRoutes } from './categories';
import { certificateRoutes } from './certificates';
import { chartRoute } from './chart';
import { configurationRoutes } from './configuration';
import { downloadRoutes } from './downloads';
import { healthRoutes } from './health';
import { loginRoutes } from './logins';
import { metricsRoute } from './metrics';
import type { Route } from './route';
import { statisticsRoutes } from './statistics';

/** Where two fit a path, the first has it. */
export const ROUTES: readonly Route[] = [
  ...healthRoutes,
  ...statisticsRoutes,
  metricsRoute,
  ...assetRoutes,
  chartRoute,
  ...downloadRoutes,
  ...categoryRoutes,
  ...configurationRoutes,
  ...certificateRoutes,
  ...loginRoutes,
  {
    path: '/openapi.json',
    summary: 'This description.',
    access: 'anyone',
    gives: { type: 'object' },
    answer: async () => (await import('./openapi')).describeRoutes(ROUTES),
  },
];
