seed: 14
episodes: 2100
populations:
  - {name: shrunk, size: 300, archive: {file: data/arms.csv, experiment: test, arm: arm, control_arm: old, units: sent, successes: clicks, shrink: true}}
rules: [thirds]
