# Revenue per visitor: mostly zero, with a long tail. The log is synthetic (analysis/synthetic_data.py).
name: revenue
seed: 2026
episodes: 50k

populations:
  - name: resampled orders
    size: 100000
    log:
      file: data/synthetic_orders.csv
      arm: offer
      value: revenue
      control: none
      treatment: free shipping

  # The same scale as a model: most changes do little, and a few do a lot.
  - name: fat-tailed effects
    size: 100000
    outcome: gaussian
    control: 2
    sd: 12
    effect: {student_t: {df: 3, scale: 0.2}}

rules:
  - mmr: {sd: 12, max_gap: 1}
  - feit_berman: {sd: 12, prior_sd: 0.25}
  - thirds
  - fixed: 1000
