seed: 12
episodes: 140k
precision: 0.4%
populations: [{size: 200, control: 0.3, treatment: [0.31, 0.38, 0.6]}]
rules: [thirds]
