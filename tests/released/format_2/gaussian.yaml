seed: 9
episodes: 2100
populations:
  - {name: fixed, size: 41, outcome: gaussian, sd: {control: 1, treatment: 2}, control: 10, treatment: 10.5, correlation: 0.5}
  - {name: normal, size: 40, outcome: gaussian, sd: 1, control: {normal: {mean: 10, sd: 0.3}}, treatment: {normal: {mean: 10, sd: 0.3}}, delay: 4}
  - {name: means, size: 40, archive: {file: data/arms.csv, experiment: test, units: sent, mean: spend, sd: spend_sd, shrink: true}}
rules:
  - sequential: {looks: 2}
  - feit_berman: {control: {mean: 10, prior_sd: 0.5, sd: 1}, treatment: {mean: 10.1, prior_sd: 0.8, sd: 2}}
  - thompson: {batches: 3}
