# Is a second wave worth the trouble? Challengers here lose a little on average, and shipping one
# costs as much as 40 orders. Rules are ranked by net regret: lost orders plus those costs.
name: two waves

populations:
  - name: checkout test
    size: 400k
    prior: &belief                           # `testroll fit` learns this from past tests
      mean: 4%
      typical_lift: {4%: 0.8, 15%: 0.2}      # most changes are small, and one in five is not
      average_lift: -1%
    costs: {test: 5, switch: 40}             # in orders, the outcome's own unit

rules:
  - optimal: {prior: *belief, looks: 1}
    label: one look
  - optimal: {prior: *belief, looks: 2}      # a small first wave, and a second only if it is close
    label: two waves
  - boundaries:                              # a design written by hand
      per_arm: [20000, 60000]
      lower: [0, null]                       # give up at the first look unless the challenger leads
      upper: [null, 1.96]                    # ship only on significance at the second
    label: futility look
  - thirds                                   # knows nothing of the prior or the costs
