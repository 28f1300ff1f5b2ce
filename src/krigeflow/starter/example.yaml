# A krigeflow config. Paths start from the folder of this file, and results/ appears beside it.
#
#   krigeflow check config.yaml    reads the data and lists every problem, in seconds
#   krigeflow run config.yaml      computes whatever is missing or out of date
#
# The example data are aerial counts of fulmars in the Dutch North Sea by RIKZ, as published in
# the R package gstat (GPL, version 2 or later).

seed: 1  # the same seed gives the same numbers

# How much is there in the region, give or take, when many plots are zero?
totals:
  fulmar:  # your name for the study: its results go to results/totals/fulmar/

    # A row for each plot: CSV, TSV, xlsx, Parquet, GeoPackage or shapefile.
    plots: fulmar.csv
    select: {year: 1999}  # optional: keep only these rows
    # time: year          # optional, in place of select: a total for each year, and its change
    # design: {strata: stratum}   # optional: where some strata were sampled more than others
    # missing: [-9999]    # optional: codes that mark a gap

    # The columns that locate a row. For longitude and latitude, write crs: "EPSG:4326".
    coordinates: {x: x, y: y, crs: "EPSG:32631"}

    # The column to add up, zero or positive. Here it is birds per km².
    response: fulmar
    units: {amount: birds/km², total: birds}  # for the answer and the figures

    # What explains whether a plot is zero, and how much it holds if it is not. Each column must
    # be in the cells too. Write 1 for none, a:b for an interaction, bs(a, df=4) for a curve.
    zero: depth + coast
    positive: depth + coast

    margin: auto                       # or gamma, lognormal, negative_binomial and others
    dependence: {kernel: exponential}  # or matern, spherical; or dependence: none

    # The units to predict and add up, which together make the region.
    cells:
      file: fulmar_grid.csv
      zones: area  # optional: a column; each zone gets its own total
      weight: 25   # turns a value into an amount: each cell is 25 km². A number or a column.

    draws: 1000  # more draws give steadier intervals

# What is the value here, and how sure are we? Remove the marks to try it.
# kriging:
#   depth:
#     sites: fulmar.csv
#     select: {year: 1999}
#     coordinates: {x: x, y: y, crs: "EPSG:32631"}
#     response: depth
#     unit: m
#     trend: coast
#     covariance: {kernel: matern, smoothness: 1.5}
#     predict: fulmar_grid.csv
