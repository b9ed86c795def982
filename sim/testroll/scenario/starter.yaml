# Check this file with `testroll check FILE`, and play it with `testroll run FILE`.
name: newsletter
seed: 2026
episodes: 100k              # per cell

populations:
  - name: subscribers
    size: 50,000            # everyone, tested or not; a list such as [20k, 50k] sweeps it
    control: 4%             # today's rate, or counts: {successes: 412, units: 10300}
    lift: {from: -20%, to: 20%, steps: 9}    # relative; `effect: 1%` is one percentage point
    # arms: 4               # three treatments like that one; or treatments: {b: 4.2%, c: 4.4%}
    # better: lower         # for churn or strokes

  # Your own past tests, with one row per arm:
  # - name: past tests
  #   size: 50,000
  #   archive: {file: tests.csv, experiment: test_id, units: sent, successes: clicks, shrink: true}

rules:                      # a test size is always the total over all arms
  - mmr: {rates: [3%, 5%]}  # minimax regret, over the rates that you find plausible
  - thirds
  - sequential              # thirds, but it stops once one arm clearly leads
  - fraction: [5%, 20%]     # a list gives one rule per value
