seed: 6
episodes: 2100
populations:
  - {name: rates, size: 401, control: 0.3, treatment: 0.4}
  - {name: counts, size: 200, outcome: poisson, better: lower, control: 0.4, treatment: 0.25}
  - {name: few, size: 100, log: {file: data/few.csv, arm: arm, value: spend, control: a, treatment: b}}
rules:
  - sequential
  - {fixed: 60, stop: {peeking: {looks: 3, alpha: 0.2}}}
  - {fixed: 60, stop: {pocock: {looks: 3, spacing: doubling}}}
  - {fixed: 80, stop: {obrien_fleming: {looks: 2}}, control_share: 70%}
  - {fixed: 80, stop: {always_valid: {looks: 4, alpha: 0.3}}}
  - {fixed: 40, rollout: {significant: {alpha: 0.2, sides: 1}}}
  - {fixed: 40, control_share: 25%}
