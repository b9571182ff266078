import { defineConfig } from 'vitest/config';

const shared = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  // Node loads the built package itself, as it does for users and in worker threads.
  server: { deps: { external: [/\/dist\//] } },
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    reporters: ['minimal'],
    projects: [
      { test: { ...shared, name: 'unit', include: ['test/**/*.test.js'], exclude: ['test/real'] } },
      {
        test: {
          ...shared,
          name: 'http2',
          include: ['test/{handler,builtin}/**/*.test.js'],
          exclude: ['test/handler/upgrade.test.js', 'test/handler/routes/decorators.test.js'],
          provide: { http2: true },
        },
      },
      {
        test: {
          ...shared,
          name: 'real',
          include: ['test/real/**/*.test.js'],
          exclude: ['test/real/apps'],
        },
      },
    ],
  },
});
