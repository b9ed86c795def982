seed: 5
episodes: 2100
populations:
  - {name: rates, size: [301, 4e9], control: 0.3, lift: 0.01%}
  - {name: beta, size: 301, control: {beta: [2, 38]}, treatment: {beta: [3, 38]}}
  - {name: wide, size: 90k, control: 0.4, effect: {normal: {mean: 0, sd: 0.0001}}}
  - {name: counts, size: [300, 4e8], outcome: poisson, control: 0.3, lift: 0.01%}
  - {name: effect, size: 300, outcome: poisson, control: 0.5, effect: {student_t: {df: 4, scale: 0.1}}}
  - {name: worst, size: 100, least_favourable: {rates: [0.1, 0.4]}}
  - {name: pairs, size: 301, better: lower, archive: {file: data/rates.csv, control: old, treatment: new}}
  - {name: shrunk, size: 300, archive: {file: data/arms.csv, experiment: test, units: sent, successes: clicks, shrink: true}}
  - {name: control, size: 300, archive: {file: data/arms.csv, experiment: test, arm: arm, control_arm: old, units: sent, successes: clicks}}
  - {name: orders, size: [60, 900], log: {file: data/orders.csv, arm: arm, value: spend, count: people, control: a, treatment: c}}
  - {name: few, size: [30, 3000], log: {file: data/few.csv, arm: arm, value: spend, control: a, treatment: b}}
  - {name: fractions, size: 30, log: {file: data/few.csv, arm: arm, value: ratio, control: a, treatment: b}}
rules: [thirds, fixed: 0]
