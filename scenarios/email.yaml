# An e-mail campaign: two list sizes, and a new subject line that may help or hurt.
name: email
seed: 2026

populations:
  - name: weekly newsletter
    size: [20000, 100000]                    # sweeps multiply: 2 sizes x 9 lifts = 18 cells
    control: 4%                              # today's click rate
    lift: {from: -20%, to: 20%, steps: 9}

rules:
  - mmr                                      # guards against any rates at all, even 0 against 1
  - mmr: {rates: [3%, 5%]}                   # guards against plausible rates only
    label: mmr (3% to 5%)
  - thirds
  - fraction: [5%, 20%]
