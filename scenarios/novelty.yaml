# A redesign that shines while it is new and is worse once it is not. A small test sees only the shine.
name: novelty
seed: 2026

populations:
  - name: redesign
    size: 10000
    control: 5%
    treatment: 4.5%                          # in the long run
    novelty:
      share: [0%, 10%, 20%]                  # of the population meets it while it is new
      effect: [1%, 3%]                       # percentage points on top

rules:
  - mmr
  - thirds
  - fraction: 60%
  - clairvoyant                              # a benchmark: the best size, knowing all this
