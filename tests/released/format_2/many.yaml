seed: 11
episodes: 2100
populations: [{size: 100, control: 0.3, treatment: 0.4}]
rules:
  - fixed: {from: 2, to: 26, steps: 13}
  - mmr
  - relative_mmr: {rates: [0.1, 0.5]}
  - wmb: {grid: 0.1}
  - power: {baseline: 0.3, effect: 0.35}
  - feit_berman: {prior_sd: 0.05, rate: 0.3}
  - fraction: 80%
  - clairvoyant
