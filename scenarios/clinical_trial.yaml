# A trial in a limited patient population, where fewer events are better.
name: clinical trial
seed: 2026

populations:
  - name: stroke within 90 days
    size: 5000
    control: 12%
    effect: {from: -5%, to: 2%, steps: 8}    # percentage points
    better: lower

  # Each rule's own worst state among plausible rates, faced by all the rules.
  - name: worst cases
    size: 5000
    least_favourable: {rates: [5%, 15%]}
    better: lower

rules:
  - mmr: {rates: [5%, 15%]}
  - wmb: {rates: [5%, 15%]}
  - power: {effect: 3%, rate: 12%}           # the classical size: 80% power at the 5% level
  - thirds
