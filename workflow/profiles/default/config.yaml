# Snakemake finds this through the link `profiles` beside the Snakefile.
cores: all
# A killed run may leave files half made. Make those again, and keep the finished ones.
rerun-incomplete: true
