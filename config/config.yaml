# The bundled studies, at a size that runs in minutes. README.md here lists every key.
seed: 1

totals:
  # Fulmars in the Dutch North Sea, from the aerial survey of 1999.
  fulmar:
    plots: ../resources/fulmar.csv
    select: {year: 1999}
    coordinates: {x: x, y: y, crs: "EPSG:32631"}
    response: fulmar
    zero: depth + coast
    positive: depth + coast
    cells: {file: ../resources/fulmar_grid.csv, zones: area, weight: 25}
    units: {amount: birds/km², total: birds}

  # The same birds in 1998 and in 1999, and their change.
  fulmar_years:
    plots: ../resources/fulmar.csv
    coordinates: {x: x, y: y, crs: "EPSG:32631"}
    time: year
    response: fulmar
    zero: depth + coast
    positive: depth + coast
    cells: {file: ../resources/fulmar_grid.csv, zones: area, weight: 25}
    folds: 2
    units: {amount: birds/km², total: birds}

  # Madsen and Monleon's analysis as published, less two covariates that are not public.
  oregon_talk:
    plots: download:oregon
    coordinates: &oregon {x: lon_fuzzed, y: lat_fuzzed, crs: "EPSG:4326", project: "EPSG:5070"}
    response: totvol
    zero: &oregon_zero forind + tc3 + annpre + anntmp + smrtp + ndvi + forind:tc3
    # Their products are of centred covariates, which matters as ndvi and smrtp have no main effect.
    positive: &oregon_positive >-
      scale(tc3) + scale(annpre) + scale(anntmp) + scale(anntmp):scale(ndvi)
      + scale(tc3):scale(smrtp) + scale(tc3):scale(annpre)
    margin: lognormal
    likelihood: jittered
    method: two_stage
    units: {amount: m³/ha}

  # The defaults on 300 of the same plots. The other 924 are the cells, so the truth is known.
  oregon_held_out:
    plots: download:oregon
    coordinates: *oregon
    sample: 300
    response: totvol
    zero: *oregon_zero
    positive: *oregon_positive
    cells: {held_out: true}
    count_plots: true
    units: {amount: m³/ha, total: m³ on 1 ha per plot}

  # Douglas-fir, hemlock and the rest add up to all timber. The true shares are 0.53 and 0.20.
  oregon_shares:
    plots: download:oregon
    coordinates: *oregon
    sample: 300
    response: [totvol, psmevol, tshevol]
    parts: {totvol: [psmevol, tshevol]}
    ratios: {douglas_fir: [psmevol, totvol], hemlock: [tshevol, totvol]}
    zero: *oregon_zero
    positive: *oregon_positive
    cells: {held_out: true}
    count_plots: true
    draws: 500
    folds: 0
    units: {amount: m³/ha, total: m³ on 1 ha per plot}

  # Moose in two strata, of which one was flown more often. Units without a count are the cells.
  moose:
    plots: download:alaska_moose
    cells: {unmeasured: true, zones: strat}
    count_plots: true
    design: {strata: strat}
    response: total
    zero: strat
    positive: strat
    units: {amount: moose, total: moose}

  # Wyoming's official totals by county: ft³ of live trees, and acres of forest. No model is fitted.
  wyoming:
    plots: download:wyoming_plots
    records:
      file: download:wyoming_trees
      key: plot
      label: forest_type
      amount: volume
      expansion: per_acre
      classes: {lodgepole_volume: 281}
    response: [volume, forest, lodgepole_volume, lodgepole_forest]
    ratios:
      volume_per_acre: [volume, forest]
      lodgepole_per_acre: [lodgepole_volume, lodgepole_forest]
    estimator: design
    design: {strata: stratum, within: county}
    cells: {file: "download:wyoming_strata", weight: acres, zones: county}

kriging:
  # Nychka's lecture: spring minimum temperatures, with Euclidean distance in degrees.
  colorado_spring:
    sites: ../resources/colorado_spring.csv
    coordinates: {x: lon, y: lat}
    degrees: true
    response: tmin
    unit: °C
    trend: lon + lat + elevation
    covariance: {kernel: exponential}
    predict: {file: ../resources/colorado_elevation.csv.gz}
    places:
      - {name: Lyons, lon: -105.2708, lat: 40.2247, elevation: 1735.7595}
    show_density: {mean: [0.1, -0.5], covariance: [[1, 0.8], [0.8, 1]]}
    show_conditioning:
      table: ../resources/boulder_fraser.csv
      given: boulder
      predict: fraser
      at: [-0.5, 1, 2.5]

  # The same, at the lecture's own range and λ, which lie just off the optimum.
  colorado_spring_lecture:
    sites: ../resources/colorado_spring.csv
    coordinates: {x: lon, y: lat}
    degrees: true
    response: tmin
    unit: °C
    trend: lon + lat + elevation
    covariance: {kernel: exponential, range: 0.867, nugget_ratio: 1.111}
    places:
      - {name: Lyons, lon: -105.2708, lat: 40.2247, elevation: 1735.7595}

  # The mean of a field that is known in full, from a sample that clusters at its high values.
  walker_block:
    sites: ../resources/walker_sample.csv
    response: V
    unit: ppm
    predict:
      grid: {x: {from: 3, to: 258, step: 5}, y: {from: 3, to: 298, step: 5}}
      weight: 25
    draws: 4
    blocks:
      truth: ../resources/walker_truth.csv.gz

causal:
  # Y₁ is measured on the right half only, and Y₂ everywhere.
  one_dimension:
    simulate:
      model: cokriging
      grid: {x: {from: -0.995, to: 0.995, step: 0.01}}
      measured: {y1: {s: [0, 1]}}
    coordinates: {x: s, y: null}
    variables:
      - name: y1
        label: Y₁
        covariance: {range: 0.04, variance: 1, nugget_variance: 0.25}            # κ = 25
      - name: y2
        label: Y₂
        covariance: {range: 0.0133333333, variance: 0.2, nugget_variance: 0.25}  # κ = 75
    mean: 0
    mesh: {spacing: 0.01, margin: 0.005}
    models:
      - {name: cokriging, interaction: shifted_bisquare, amplitude: 5, radius: 0.3, shift: -0.3}
      - {name: kriging, interaction: shifted_bisquare, amplitude: 5, radius: 0.3, shift: -0.3, marginal: true}
    show: cokriging

  # The talk's Models 1, 2 and 3, with distances in degrees.
  colorado_minmax:
    sites: download:colorado_minmax
    coordinates: {x: Longitude, y: Latitude}
    degrees: true
    variables:
      - {name: MinimumResidual, label: Minimum temperature residual, unit: °C}
      - {name: MaximumResidual, label: Maximum temperature residual, unit: °C}
    mean: 0
    errors: shared
    error_correlation: estimate
    mesh: {spacing: 0.4, margin: 0.5}
    models: [independent, pointwise, shifted_bisquare]
    inference: mcmc
    # As the authors' program ran them: each gamma shape is 1 below the one that they state.
    priors:
      nugget_variance: {distribution: inverse_gamma, shape: 0.7914, rate: 1.1004}
      variance: {distribution: inverse_gamma, shape: -0.1595, rate: 2.6787}
      range: {distribution: lognormal, median: 0.5, sd: 1}
      amplitude: {distribution: normal, mean: 0, sd: 0.2}
      radius: {distribution: lognormal, median: 2.718282, sd: 0.5}
      shift: {distribution: normal, mean: 0, sd: 0.5}
    chains: 2
    warmup: 750
    draws: 1250
    predict:
      grid: {x: {from: -109, to: -102, step: 0.2}, y: {from: 37, to: 41, step: 0.2}}
      map: none
    prediction_draws: 100
    show: shifted_bisquare
    transect:
      from: {name: Denver, at: [-104.99, 39.74]}
      toward: {name: Fort Collins, at: [-105.08, 40.59]}

  # Cressie and Zammit-Mangion (2016): four models, in both causal directions, and the talk's rivals.
  weather:
    sites: ../resources/pacific_northwest_weather.csv
    coordinates: {x: lon, y: lat, crs: "EPSG:4326"}
    variables:
      - {name: temperature, label: Temperature error, unit: °C}
      - {name: pressure, label: Pressure error, unit: Pa}
    mean: 0
    covariance: {kernel: matern}
    mesh: {spacing: 0.5, margin: 4}
    models:
      - independent
      - pointwise
      - bisquare
      - shifted_bisquare
      - {interaction: independent, reverse: true}
      - {interaction: pointwise, reverse: true}
      - {interaction: bisquare, reverse: true}
      - {interaction: shifted_bisquare, reverse: true}
      - lmc
      - parsimonious_matern
      - full_matern
    plug_in: true
    predict:
      grid: {x: {from: -131, to: -115, step: 0.25}, y: {from: 41, to: 52, step: 0.25}}

  # Flux estimation, on simulated data. The flux is never measured: nine towers see it downwind,
  # through footprints that turn with the wind.
  flux:
    sites: ../resources/flux_towers.csv
    variables:
      - {name: flux, measured: false, label: Flux, unit: kg/km²/h}
      - name: methane
        label: Methane
        unit: ppb
        covariance: {variance: 0, range: 10, station_variance: 0}   # no field of its own
        predict: false
    models:
      - name: footprint
        interaction: {function: "../resources/flux_footprint.py:footprint", parameters: {width: [0.05, 1]}}
        amplitude: 1
    mesh:
      nodes: {grid: &flux_cells {x: {from: 2.5, to: 97.5, step: 5}, y: {from: 2.5, to: 97.5, step: 5}}}
      margin: 2.5
    predict: {grid: *flux_cells, weight: 25, map: none}
    blocks:
      truth: {file: ../resources/flux_truth.csv, weight: 6.25}

simulation:
  # The copula talk's study, and two harder scenarios.
  copula_talk:
    replicates: 3
    draws: 200
    plots: 481
    truth:
      sites: 3528
      area_per_site: 24e6
      kernel: exponential
      range: 25000
      zero: [1, -3]
      positive: [1, 5]
      sigma: 1
    factors:
      spatial_share: {weak: 0.3, medium: 0.5, strong: 0.8}
    scenarios:
      wrong_margin: {spatial_share: 0.5, margin: weibull}
      mostly_zeros: {spatial_share: 0.5, zero: [3.1, -3]}

  # The lecture's folklore on which parameters are hard to estimate, on half of Colorado's stations.
  # The truth has the covariance and the slope on elevation of the lecture's own fit.
  kriging_folklore:
    of: kriging
    coordinates: {x: lon, y: lat}
    truth:
      sites: ../resources/colorado_spring.csv
      range: 0.867
      variance: 0.935
      nugget_variance: 1.039
      coefficients: {Intercept: 9, elevation: -0.0057}
    plots: 100
    methods: [default]
    replicates: 20

# Top level of config.yaml and paper.yaml, after seed:
published: published.yaml
