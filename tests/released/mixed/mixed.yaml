seed: 3
episodes: 60
populations:
  - {name: beta, size: 1001, control: {beta: [2, 38]}, treatment: {beta: [3, 38]}}
  - {name: effect, size: 500, outcome: poisson, control: 0.5, effect: {student_t: {df: 4, scale: 0.1}}}
  - {name: arms, size: 2000, archive: {file: data/arms.csv, experiment: test, units: sent, successes: clicks, shrink: true}}
  - {name: rates, size: 301, better: lower, archive: {file: data/rates.csv, control: old, treatment: new}}
  - {name: log, size: 201, log: {file: data/log.csv, arm: arm, value: spend, control: a, treatment: b}}
  - {name: novel, size: 401, control: 0.3, treatment: 0.25, correlation: 0.2, novelty: {share: 10%, effect: 0.2}}
  - {name: counts, size: 400, outcome: poisson, control: 0.3, lift: [0, 20%]}
  - {name: worst, size: 200, least_favourable: {rates: [0.1, 0.4]}}
rules: [thirds, fixed: [0, 20]]
