seed: 15
episodes: 2100
populations:
  - {name: rates, size: 200, prior: {mean: 30%, typical_lift: {20%: 0.7, 60%: 0.3}, average_lift: -5%}, costs: {test: 0.1, per_unit: 0.001, switch: 0.5}}
  - {name: amounts, size: 150, arms: 3, better: lower, prior: {mean: 2, sd: 1, typical_effect: 0.3}}
rules:
  - boundaries: {per_arm: [10, 30], lower: [-0.5, null], upper: [2, 0.5], between: [1.5, null]}
  - boundaries: {per_arm: [], untested: treatment}
  - optimal: {prior: {mean: 2, sd: 1, typical_lift: {10%: 0.5, 30%: 0.5}}, looks: 2, every: 30}
