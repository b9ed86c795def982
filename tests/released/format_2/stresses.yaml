seed: 7
episodes: 2100
ties: coin
populations:
  - {name: delay, size: 301, control: 0.3, treatment: 0.4, delay: 31}
  - {name: seen, size: 300, control: 0.3, treatment: 0.35, seen: 60%}
  - {name: drift, size: 300, control: 0.3, treatment: 0.4, drift: -30%}
  - {name: novelty, size: 301, control: 0.3, treatment: 0.25, correlation: 0.2, novelty: {share: 10%, effect: 0.2}}
  - {name: all, size: 200, outcome: poisson, control: 0.3, lift: 30%, delay: 10, seen: 80%, drift: 20%, novelty: {share: 20%, effect: 0.1}}
rules:
  - fixed: 60
  - sequential: {looks: 3}
  - {fixed: 60, stop: {peeking: {looks: 2, alpha: 0.2}}, control_share: 60%}
