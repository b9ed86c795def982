# What does daily peeking do? Read switch_rate, the chance of shipping the treatment. Where the lift
# is 0 a single test ships it 2.5% of the time, and 14 daily looks about 11%. Peeking breaks the
# promise of the p-value, but it loses fewer conversions, because it ships real winners sooner.
name: peeking

populations:
  - name: two-week test
    size: 100,000
    control: 4%
    lift: [-10%, 0%, 10%, 20%]

rules:
  - fixed: 28,000                            # 2,000 visitors a day
    rollout: significant
    label: one look
  - fixed: 28,000
    stop: {peeking: {looks: 14}}             # a plain 5% test every day
    label: daily peeking
  - fixed: 28,000
    stop: {obrien_fleming: {looks: 14}}      # daily looks that keep the 5%
    label: O'Brien-Fleming
  - fixed: 28,000
    stop: {always_valid: {looks: 14}}        # keeps it however often you look
    label: always valid
  - sequential                               # makes no such promise, and aims at conversions
