# Snakemake finds this through the link `profiles` beside the Snakefile.
# It gives `cores: all`, `rerun-incomplete: true` and `scheduler: greedy`, unless a profile of your own
# says otherwise.
__use_yte__: true
__definitions__:
  - from krigeflow.runner.profiles import defaults
?for option, value in defaults().items():
  ?option: ?value
