# Which rule would have done best on past tests? The archive is synthetic (analysis/synthetic_data.py).
name: backtest
seed: 2026
episodes: 30k

populations:
  - name: past campaigns
    size: 50000
    arms: 3                                  # as most of these campaigns had
    archive:
      file: data/synthetic_archive.csv
      experiment: campaign
      units: sent
      successes: clicks
      shrink: true                           # takes sampling noise out of the observed gaps

rules:
  - mmr
  - thirds
  - sequential
  - fraction: 10%
  - feit_berman: {prior_sd: 0.004, rate: 4%} # testroll fit estimates these from the archive
  - clairvoyant                              # benchmarks, never recommended
  - thompson: {batches: 20}
