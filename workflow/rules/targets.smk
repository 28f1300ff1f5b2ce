rule papers:
    """The studies of config/paper.yaml, at full size. Fails if a download cannot be had."""
    input:
        everything_or_stop,


rule figures:
    """Draw every figure again, in the report too. Only results that are missing are computed."""
    input:
        figures_to_redraw,
        report_to_redraw,


rule totals:
    """The studies under `totals`."""
    input:
        lambda wildcards: study_results(["totals"]),


rule kriging:
    """The studies under `kriging`."""
    input:
        lambda wildcards: study_results(["kriging"]),


rule causal:
    """The studies under `causal`."""
    input:
        lambda wildcards: study_results(["causal"]),


rule simulation:
    """The studies under `simulation`."""
    input:
        lambda wildcards: study_results(["simulation"]),


for target, chosen in sorted(studies_by_target().items()):
    if target != "all" and not RUN.has_rule(target):

        rule:
            name:
                target
            input:
                results_of(chosen),
