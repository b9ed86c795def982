# Events so rare that many tests end in a tie, and the normal formula is poor (see normal_regret).
name: rare events
seed: 2026
episodes: 5M                                 # a cap: each cell stops once it is precise enough
precision: 0.5%

populations:
  - name: chargebacks
    size: 20000
    control: {from: 0.001%, to: 1%, steps: 7, scale: log}
    lift: -50%
    better: lower

  - name: support tickets per customer
    size: 20000
    outcome: poisson
    control: 0.002
    lift: [-50%, -20%]
    better: lower

rules:
  - wmb                                      # near a half for rates, a third for counts
  - thirds
  - fraction: [10%, 50%]
