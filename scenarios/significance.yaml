# What does it cost to ship only on p < 0.05? A change that the test cannot prove is thrown away,
# although it is more likely to help than to harm whenever it is ahead.
name: significance
seed: 2026

populations:
  - name: product changes
    size: 200,000
    control: 4%
    effect: {normal: {mean: 0, sd: 0.3%}}    # as many changes help as harm, most by under a tenth

rules:
  - power: {baseline: 4%, lift: 10%}         # the usual calculator: 39,475 an arm
    rollout: significant                     # control stays unless the treatment wins at p < 0.05
    label: ship on significance
  - power: {baseline: 4%, lift: 10%}         # the same test, but the better mean is shipped
    label: ship the leader
  - fraction: 20%
    control_share: 90%                       # a cautious split learns little about the treatment
    rollout: significant
    label: 90/10 on significance
  - feit_berman: {prior_sd: 0.21%, rate: 4%} # a smaller test, sized for conversions and not proof
    label: test and roll
