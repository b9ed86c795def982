seed: 4
episodes: 60
ties: coin
populations:
  - {name: fixed, size: 301, control: 0.2, treatment: 0.3, novelty: {share: 15%, effect: -0.15}}
  - {name: beta, size: 20, better: lower, control: {beta: [2, 8]}, treatment: 0.25}
  - name: gaussian
    size: 300
    outcome: gaussian
    sd: {control: 1, treatment: 2}
    correlation: 0.5
    control: {normal: {mean: 5, sd: 0.3}}
    treatment: {normal: {mean: 5, sd: 0.3}}
rules: [thirds, clairvoyant, thompson: {batches: 7}]
