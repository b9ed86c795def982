name: format 1
seed: 1
episodes: 1100
ties: split
populations:
- name: CHANCE
  size: 5170
  control:
    successes: 303
    units: 2586
  treatment:
    successes: 212
    units: 2584
  better: lower
- name: =prior
  size:
  - 20
  - 21
  outcome: gaussian
  sd: 1
  control: 0
  effect:
    normal:
      mean: 0
      sd: 0.1
- name: log
  size: 30
  log:
    file: data/513ab771fadd5c9a.csv
    arm: arm
    value: spend
    control: a
    treatment: b
rules:
- fixed:
    test_size: 148
  label: fixed(148)
- thirds: {}
  label: thirds
- fraction:
    share: 0
  label: fraction(0)
