# A fixed test, a staged one and a bandit, when outcomes arrive late and rates fall over time.
# Adapting pays only as fast as the outcomes come in.
name: delay and drift
seed: 2026
episodes: 50k

populations:
  - name: late outcomes
    size: 100,000
    control: 4%
    lift: 15%
    delay: [0, 5000, 20000]                  # units that arrive before an outcome is known

  - name: falling rates
    size: 100,000
    control: 4%
    lift: 15%
    drift: [0%, -30%, -60%]                  # every arm's rate falls by this much, in ten steps

rules:
  - fraction: 15%
  - sequential
  - thompson: {batches: 50}                  # a benchmark, never recommended
