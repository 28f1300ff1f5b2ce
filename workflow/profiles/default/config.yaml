# Snakemake finds this through the link `profiles` beside the Snakefile.
# It gives `cores: all` and `rerun-incomplete: true`, unless a profile of your own says otherwise.
__use_yte__: true
__definitions__:
  - from krigeflow.profiles import defaults
?for option, value in defaults().items():
  ?option: ?value
