seed: 10
episodes: 2100
populations:
  - {name: two, size: 201, control: {beta: [3, 7]}, treatment: {beta: [3, 7]}, delay: 10}
  - {name: three, size: 100, arms: 3, control: 0.3, treatment: 0.4, drift: 20%, novelty: {share: 20%, effect: 0.1}}
rules:
  - bayes: {beta: [3, 7]}
  - {fixed: 30, rollout: {posterior: {control: {beta: [6, 14]}, treatment: {beta: [1, 3]}}}}
  - thompson: {batches: 3, beta: [1, 2]}
