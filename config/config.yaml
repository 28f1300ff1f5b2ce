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

  # Madsen and Monleon's analysis as published, less two covariates that are not public.
  oregon_talk:
    plots: download:oregon
    coordinates: &oregon {x: lon_fuzzed, y: lat_fuzzed, crs: "EPSG:4326", project: "EPSG:5070"}
    response: totvol
    zero: &oregon_zero forind + tc3 + annpre + anntmp + smrtp + ndvi + forind:tc3
    positive: &oregon_positive tc3 + annpre + anntmp + anntmp:ndvi + tc3:smrtp + tc3:annpre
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
    scenarios:
      weak: {spatial_share: 0.3}
      medium: {spatial_share: 0.5}
      strong: {spatial_share: 0.8}
      wrong_margin: {spatial_share: 0.5, margin: weibull}
      mostly_zeros: {spatial_share: 0.5, zero: [3.1, -3]}
