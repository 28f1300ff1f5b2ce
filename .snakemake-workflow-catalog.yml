# How the Snakemake workflow catalog presents this workflow.
usage:
  mandatory-flags:
    desc: >-
      The Snakefile imports the krigeflow library, so install it beside Snakemake first
      (`pip install ".[gis]"` in a clone). No flag is needed.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
