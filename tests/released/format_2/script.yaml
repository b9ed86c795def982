seed: 13
episodes: 2100
populations: [{size: 100, control: 0.3, treatment: 0.4}]
rules:
  - custom: {name: released root, factor: 2}
  - policy: {name: released greedy, batches: 3, explore: 0.2}
