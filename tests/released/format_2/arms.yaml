seed: 8
episodes: 2100
populations:
  - {name: named, size: 301, control: 0.3, treatments: {short: 0.4, long: 0.25, plain: 0.4}}
  - {name: late, size: 200, arms: 3, control: 0.3, effect: {normal: {mean: 0, sd: 0.1}}, delay: 20, seen: 70%}
  - {name: archive, size: 300, arms: 3, archive: {file: data/arms.csv, experiment: test, units: sent, successes: clicks}}
  - {name: log, size: 91, log: {file: data/few.csv, arm: arm, value: spend, control: a, treatments: [b, c]}}
rules:
  - thirds
  - sequential: {looks: 3}
  - {fixed: 60, stop: {pocock: {looks: 2, alpha: 0.3}}}
  - {fixed: 60, rollout: {significant: {alpha: 0.3}}, control_share: 50%}
