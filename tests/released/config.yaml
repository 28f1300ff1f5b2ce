# Small studies that between them ask for every result file of each release. Only add to them.
seed: 1
totals:
  t:
    plots: sites.csv
    response: amount
    zero: u
    positive: u
    cells: {file: cells.csv, zones: zone, weight: 2}
    draws: 40
    folds: 2
  years:
    plots: sites.csv
    response: amount
    time: year
    design: {strata: stratum}
    cells: cells.csv
    draws: 40
    folds: 0
  several:
    plots: sites.csv
    response: [amount, fir]
    ratios: {share: [fir, amount]}
    cells: cells.csv
    draws: 40
    folds: 0
  official:
    plots: sites.csv
    response: [amount, fir]
    ratios: {share: [fir, amount]}
    estimator: design
    design: {strata: stratum}
    cells: cells.csv
kriging:
  k:
    sites: sites.csv
    response: a
    trend: u
    profile: false
    predict: {file: cells.csv, zones: zone}
    places: cells.csv
    draws: 2
  seasons:
    sites: sites.csv
    response: a
    time: year
    covariance: {over_time: none}
    profile: false
    places: cells.csv
    blocks: {cells: cells.csv}
causal:
  c:
    sites: sites.csv
    variables: [a, b]
    models: [pointwise, bisquare]
    mesh: {spacing: 0.25, margin: 0.25}
    inference: mcmc
    chains: 2
    draws: 20
    warmup: 5
    thin: 1
    predict: cells.csv
simulation:
  s:
    plots: 60
    truth: {sites: 120}
    methods: [default, sample_mean]
    draws: 20
    replicates: 2
    league: all
