# Three real experiments, replayed as if their observed rates were the truth. `make demo` runs this.
name: demo
seed: 2026
episodes: 1M

populations:
  # Stroke within 90 days in the CHANCE trial (Wang et al. 2013).
  - name: CHANCE trial, strokes
    size: 5170
    control: {successes: 303, units: 2586}       # aspirin
    treatment: {successes: 212, units: 2584}     # clopidogrel and aspirin
    better: lower

  # Players retained on day 7 in Tactile Entertainment's Cookie Cats test.
  - name: Cookie Cats, players retained
    size: 90189
    control: {successes: 8502, units: 44700}     # first gate at level 30
    treatment: {successes: 8279, units: 45489}   # first gate at level 40

  # Purchases in Kevin Hillstrom's MineThatData e-mail test, which has three arms.
  - name: Hillstrom, purchases
    size: 64000
    control: {successes: 122, units: 21306}      # no e-mail
    treatments:
      men's e-mail: {successes: 267, units: 21307}
      women's e-mail: {successes: 189, units: 21387}

rules:
  - mmr
  - wmb
  - thirds
  - sequential
  - fraction: [5%, 20%]
