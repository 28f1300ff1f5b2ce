# What the sources print, and where the same numbers are in our results. docs/reproduction.md
# explains the keys and how the tolerances follow from `printed`, `rounding` and `monte_carlo_error`.

reasons:
  absent_term:
    text: >-
      The covariates tc1 and tc2 are not public, so our model has no such term.
  other_terms:
    text: >-
      The talk's model also holds tc1 and tc2, which are not public. Leaving them out moves every
      other coefficient and its standard error, and can turn the sign of a small one.
  other_scores:
    text: >-
      The public coordinates are fuzzed, and our scores come from margins without tc1 and tc2, which
      are not public.
  off_the_optimum:
    text: >-
      The lecture's θ and λ lie just off the maximum of a flat likelihood. R's package fields finds
      the same maximum as we do. The notebook shows how little likelihood lies between the two.
  misprinted_rho:
    text: >-
      A misprint. The lecture's own σ and λ give ρ = σ²/λ = 1.019² / 1.111 = 0.935.
  short_chains:
    text: >-
      This run's chains for the model are short, which adds Monte Carlo error of our own. The target
      'papers' runs longer ones.
    if_flagged: [not_mixed, few_draws]
  unsettled:
    text: >-
      The authors' own runs of Models 2 and 3 disagree by as much. The draft paper beside their code
      gives κ₂|₁ as 0.70 [0.51, 1.00] and 1.89 [1.13, 3.45], and κ₁₁ as 1.05 [0.84, 1.31] and
      0.95 [0.77, 1.16]. So the talk's values seem to carry more error than independent draws would.
  stopped_short:
    text: >-
      Our maximum is the higher one. The authors' code runs one Nelder–Mead search for each model,
      which seems to stop short on the flat ridge of the pressure's covariance.
  other_maximum:
    text: >-
      The two searches end at different points of a flat likelihood.
  mesh:
    text: >-
      We integrate the bisquare over a regular grid, and the authors over a triangulation.

publications:
  - title: Spatial modeling of zero-inflated data with copula models
    authors: Lisa Madsen and Vicente Monleon, WNAR 2021.
    notebook: copula
    claims:
      - text: >-
          A Gaussian copula with zero-inflated lognormal margins can model forest volume, of which a
          quarter is zeros.
        studies: [totals.oregon_talk, totals.oregon_held_out]
      - text: >-
          In the Oregon plots the covariates account for most of the spatial pattern, so that
          spatial prediction is not needed.
        studies: [totals.oregon_talk]
      - text: >-
          Back-transforming the kriged normal scores does not estimate a total, and a parametric
          bootstrap does. The talk shows its simulation results only as pictures, so no number of
          them can be compared.
        studies: [simulation.copula_talk, totals.fulmar]
    slips:
      - >-
        The bootstrap draws the unobserved scores with mean 0. We draw them around their conditional
        mean, and recompute the observed scores for each draw of the parameters.
      - B ~ Bernoulli(1 − p) contradicts P(Y = 0) = p. We take p as the probability of a zero.
      - Σ is the correlation of the normal scores, and not the rank correlation.
      - The "nugget" α_N is the spatial share of the variance, which is one minus the relative nugget.
    tables:
      - title: The Oregon plots
        study: totals.oregon_talk
        file: scores.parquet
        rows:
          - {quantity: plots, published: "1224", take: count}
          - {quantity: plots with no volume, published: "298", where: {is_zero: true}, take: count}
          - {quantity: plots with some, published: "926", where: {is_zero: false}, take: count}
          - {quantity: share of zeros, published: "0.24", column: is_zero, take: mean}

      - title: Logistic model for the zeros
        about: Every covariate is standardised.
        study: totals.oregon_talk
        file: coefficients.csv
        where: {part: zero}
        columns: {estimate: estimate, se: standard error, statistic: z, p_value: p}
        reasons: other_terms
        rows:
          - {quantity: Intercept, published: ["-2.7570", "0.2355", "-11.709", "< 2e-16"], where: {term: Intercept}}
          - {quantity: forind, published: ["-0.5957", "0.1425", "-4.181", "2.90e-05"], where: {term: forind}}
          - {quantity: tc1, published: ["1.2641", "0.2315", "5.460", "4.77e-08"], absent: true, reasons: absent_term}
          - {quantity: tc2, published: ["-0.6842", "0.2146", "-3.188", "0.001435"], absent: true, reasons: absent_term}
          - {quantity: tc3, published: ["-0.9236", "0.1861", "-4.963", "6.95e-07"], where: {term: tc3}}
          - {quantity: annpre, published: ["-1.2260", "0.3363", "-3.646", "0.000267"], where: {term: annpre}}
          - {quantity: anntmp, published: ["2.1818", "0.3405", "6.407", "1.49e-10"], where: {term: anntmp}}
          - {quantity: smrtp, published: ["-1.3573", "0.4446", "-3.053", "0.002268"], where: {term: smrtp}}
          - {quantity: ndvi, published: ["-0.7923", "0.2051", "-3.862", "0.000112"], where: {term: ndvi}}
          - {quantity: "forind:tc2", published: ["-0.2492", "0.1154", "-2.160", "0.030756"], absent: true, reasons: absent_term}
          - {quantity: "forind:tc3", published: ["-0.4386", "0.1351", "-3.247", "0.001167"], where: {term: "forind:tc3"}}

      - title: Log-linear model for the positive volumes
        about: Every covariate is standardised.
        study: totals.oregon_talk
        file: coefficients.csv
        where: {part: positive}
        columns: {estimate: estimate, se: standard error, statistic: t, p_value: p}
        reasons: other_terms
        rows:
          - {quantity: Intercept, published: ["5.14220", "0.05453", "94.308", "< 2e-16"], where: {term: Intercept}}
          - {quantity: tc1, published: ["-0.57893", "0.10593", "-5.465", "5.96e-08"], absent: true, reasons: absent_term}
          - {quantity: tc2, published: ["-0.13481", "0.07386", "-1.825", "0.06828"], absent: true, reasons: absent_term}
          - {quantity: tc3, published: ["0.82963", "0.08732", "9.501", "< 2e-16"], where: {term: "scale(tc3)"}}
          - {quantity: annpre, published: ["0.17192", "0.04515", "3.808", "0.00015"], where: {term: "scale(annpre)"}}
          - {quantity: anntmp, published: ["0.11513", "0.04663", "2.469", "0.01373"], where: {term: "scale(anntmp)"}}
          - {quantity: "tc1:ndvi", published: ["0.08206", "0.06750", "1.216", "0.22437"], absent: true, reasons: absent_term}
          - {quantity: "tc2:ndvi", published: ["0.09974", "0.05807", "1.718", "0.08617"], absent: true, reasons: absent_term}
          - {quantity: "anntmp:ndvi", published: ["-0.31491", "0.05041", "-6.247", "6.38e-10"], where: {term: "scale(anntmp):scale(ndvi)"}}
          - {quantity: "tc3:smrtp", published: ["0.27859", "0.08820", "3.159", "0.00164"], where: {term: "scale(tc3):scale(smrtp)"}}
          - {quantity: "tc3:annpre", published: ["0.02789", "0.08764", "0.318", "0.75040"], where: {term: "scale(tc3):scale(annpre)"}}

      # Each error is the standard deviation of our own fit over 200 random jitters of the zeros.
      - title: Variogram of the normal scores
        about: >-
          The zeros are jittered at random, so the fit changes with the seed. The range changes so
          much that agreement on it says little: 95% of 200 jitters gave between 6 and 28 km.
        study: totals.oregon_talk
        file: variogram_fit.csv
        where: {margins: full}
        reasons: other_scores
        rows:
          - quantity: nugget
            published: {printed: "0.7201172", monte_carlo_error: 0.0256}
            column: nugget
          - quantity: partial sill
            published: {printed: "0.1581205", monte_carlo_error: 0.0185}
            column: partial_sill
          - quantity: spatial share α_N
            published: {printed: "0.18", monte_carlo_error: 0.0197}
            column: spatial_share
          - quantity: range α_R (m)
            published: {printed: "28559.81", monte_carlo_error: 5360}
            column: range

      - title: Design of the simulation
        about: The talk shows its sites only in a picture. Ours are a hexagonal lattice.
        study: simulation.copula_talk
        file: design.csv
        where: {scenario: medium}
        rows:
          - {quantity: observed plots, published: "481", column: plots}
          - {quantity: unobserved plots, published: "3047", column: cells}
          - {quantity: share of zeros (approximately 40%), published: "0.40", column: zero_share}
          - {quantity: intercept of the logit, published: "1", setting: truth.zero.0}
          - {quantity: slope of the logit, published: "-3", setting: truth.zero.1}
          - {quantity: intercept of the log amount, published: "1", setting: truth.positive.0}
          - {quantity: slope of the log amount, published: "5", setting: truth.positive.1}
          - {quantity: σ of the log amount, published: "1", setting: truth.sigma}
          - {quantity: range α_R (m), published: "25000", setting: truth.range}
          - {quantity: weak α_N, published: "0.3", setting: scenarios.weak.spatial_share}
          - {quantity: medium α_N, published: "0.5", setting: scenarios.medium.spatial_share}
          - {quantity: strong α_N, published: "0.8", setting: scenarios.strong.spatial_share}

  - title: The multivariate normal, its likelihood and kriging
    authors: A lecture by Douglas Nychka.
    notebook: kriging
    claims:
      - text: >-
          The trend and the variance can be maximised in closed form, which leaves a search over the
          range θ and the ratio λ alone.
        studies: [kriging.colorado_spring]
      - text: The conditional mean of a multivariate normal is the kriging predictor.
        studies: [kriging.colorado_spring_lecture]
    slips:
      - The R code for the density has det(Σ)^(−2/2), where det(Σ)^(−1/2) is meant.
    tables:
      - title: Maximum likelihood for spring temperatures in Colorado
        about: Distances are in degrees.
        study: kriging.colorado_spring
        file: parameters.csv
        reasons: off_the_optimum
        rows:
          - {quantity: range θ, published: "0.867", where: {parameter: range}, column: estimate}
          - {quantity: ratio λ, published: "1.111", where: {parameter: nugget_ratio}, column: estimate}

      - title: At the lecture's θ and λ
        about: The lecture computes these from its own θ and λ, so we hold those two at its values.
        study: kriging.colorado_spring_lecture
        file: parameters.csv
        rows:
          - quantity: variance ρ
            published: "0.296"
            where: {parameter: variance}
            column: estimate
            reasons: misprinted_rho
          - {quantity: nugget σ, published: "1.019", where: {parameter: nugget_sd}, column: estimate}
          - quantity: prediction at Lyons (°C)
            published: "-0.283"
            file: places.csv
            where: {name: Lyons}
            column: mean
          - {quantity: longitude of Lyons, published: "-105.2708", setting: places.rows.0.lon}
          - {quantity: latitude of Lyons, published: "40.2247", setting: places.rows.0.lat}

      - title: The bivariate normal example
        study: kriging.colorado_spring
        rows:
          - {quantity: first mean, published: "0.1", setting: show_density.mean.0}
          - {quantity: second mean, published: "-0.5", setting: show_density.mean.1}
          - {quantity: first variance, published: "1", setting: show_density.covariance.0.0}
          - {quantity: second variance, published: "1", setting: show_density.covariance.1.1}
          - {quantity: covariance, published: "0.8", setting: show_density.covariance.0.1}

  - title: Causal spatial and spatio-temporal models
    authors: Andrew Zammit-Mangion and Noel Cressie, University of Wollongong.
    notebook: causal
    claims:
      - text: >-
          Two covariance functions and an interaction function always give a valid bivariate model,
          which is asymmetric if the interaction is off centre. Cokriging then recovers the cause
          where only its effect was measured.
        studies: [causal.one_dimension, causal.weather]
      - text: >-
          In Colorado, the day's maximum temperature depends on the morning's minimum. The DIC falls
          from Model 1 (independent) to Model 2 (pointwise) and Model 3 (shifted bisquare).
        studies: [causal.colorado_minmax]
    slips:
      - Equation 10 has b(w, u), where b(u, w) is meant.
    tables:
      - title: The Colorado stations
        study: causal.colorado_minmax
        rows:
          - {quantity: stations, published: "94", file: sites.parquet, take: count}
          - {quantity: Matérn smoothness ν, published: "1.5", setting: covariance.smoothness}

      # The authors kept 490 draws. Each error is that of a quantile of so many independent draws,
      # from the lognormal distribution that has the printed quartiles.
      - title: Posterior of the inverse ranges κ
        about: Distances are in degrees. The tolerances follow from the 490 draws that the authors kept.
        study: causal.colorado_minmax
        file: parameters.csv
        where: {parameter: inverse_range}
        columns: {estimate: median, lower_quartile: lower quartile, upper_quartile: upper quartile}
        reasons: short_chains
        rows:
          - quantity: Model 1, κ₁₁
            where: {model: independent, variable: MinimumResidual}
            published:
              - {printed: "0.98", monte_carlo_error: 0.019}
              - {printed: "0.76", monte_carlo_error: 0.016}
              - {printed: "1.22", monte_carlo_error: 0.026}
          - quantity: Model 1, κ₂|₁
            where: {model: independent, variable: MaximumResidual}
            published:
              - {printed: "0.76", monte_carlo_error: 0.018}
              - {printed: "0.56", monte_carlo_error: 0.015}
              - {printed: "1", rounding: 0.005, monte_carlo_error: 0.026}
          - quantity: Model 2, κ₁₁
            where: {model: pointwise, variable: MinimumResidual}
            reasons: [unsettled, short_chains]
            published:
              - {printed: "1", rounding: 0.005, monte_carlo_error: 0.019}
              - {printed: "0.8", rounding: 0.005, monte_carlo_error: 0.017}
              - {printed: "1.26", monte_carlo_error: 0.026}
          - quantity: Model 2, κ₂|₁
            where: {model: pointwise, variable: MaximumResidual}
            reasons: [unsettled, short_chains]
            published:
              - {printed: "0.62", monte_carlo_error: 0.015}
              - {printed: "0.46", monte_carlo_error: 0.012}
              - {printed: "0.81", monte_carlo_error: 0.021}
          - quantity: Model 3, κ₁₁
            where: {model: shifted_bisquare, variable: MinimumResidual}
            reasons: [unsettled, mesh, short_chains]
            published:
              - {printed: "1.03", monte_carlo_error: 0.018}
              - {printed: "0.83", monte_carlo_error: 0.016}
              - {printed: "1.25", monte_carlo_error: 0.023}
          - quantity: Model 3, κ₂|₁
            where: {model: shifted_bisquare, variable: MaximumResidual}
            reasons: [unsettled, mesh, short_chains]
            published:
              - {printed: "3.65", monte_carlo_error: 0.27}
              - {printed: "1.16", monte_carlo_error: 0.093}
              - {printed: "6.72", monte_carlo_error: 0.54}

      # The DIC is twice a mean deviance, less a constant. The deviance has a variance of about twice
      # the effective number of parameters, which is 39 in our fits: 2 √(2 × 39 / 490) = 0.8.
      - title: Deviance information criterion
        about: The published gap between Models 2 and 3 is hardly more than Monte Carlo error.
        study: causal.colorado_minmax
        file: comparison.csv
        reasons: short_chains
        rows:
          - quantity: Model 1
            published: {printed: "992.45", monte_carlo_error: 0.8}
            where: {model: independent}
            column: dic
          - quantity: Model 2
            published: {printed: "985.17", monte_carlo_error: 0.8}
            where: {model: pointwise}
            column: dic
          - quantity: Model 3
            published: {printed: "982.45", monte_carlo_error: 0.8}
            where: {model: shifted_bisquare}
            column: dic

  - title: "Multivariate spatial covariance models: a conditional approach"
    authors: Noel Cressie and Andrew Zammit-Mangion, Biometrika 2016.
    claims:
      - text: >-
          In the Pacific Northwest, errors of the pressure forecast answer to errors of the
          temperature forecast some way off: the shifted bisquare has the lowest AIC.
        studies: [causal.weather]
    tables:
      - title: Models of the weather
        about: Temperature drives pressure.
        study: causal.weather
        file: comparison.csv
        columns: {log_likelihood: log-likelihood, aic: AIC}
        reasons: stopped_short
        rows:
          - quantity: independent
            published: ["-1276.77", "2569.54"]
            where: {model: independent}
          - quantity: pointwise
            published: ["-1269.92", "2557.84"]
            where: {model: pointwise}
          - quantity: bisquare
            published: ["-1264.90", "2549.80"]
            where: {model: bisquare}
            reasons: [stopped_short, mesh]
          - quantity: shifted bisquare
            published: ["-1258.21", "2540.43"]
            where: {model: shifted_bisquare}
            reasons: [mesh, other_maximum]

      - title: The shifted bisquare
        about: The radius and the shift are in degrees.
        study: causal.weather
        file: parameters.csv
        where: {model: shifted_bisquare}
        columns: {estimate: ""}
        reasons: [mesh, other_maximum]
        rows:
          - {quantity: amplitude A, published: "-65.58", where: {parameter: amplitude}}
          - {quantity: radius r, published: "1.18", where: {parameter: radius}}
          - {quantity: shift Δ₁ (east), published: "0.76", where: {parameter: shift_x}}
          - {quantity: shift Δ₂ (north), published: "-1.42", where: {parameter: shift_y}}
