# What the rules of a simulation take from its scenarios.

from functools import cache

from krigeflow.config.factors import as_text


@cache
def scenarios_of(study):
    return CONFIG.simulation[study].each_scenario()


def factors_of(study):
    return list(next(iter(scenarios_of(study).values())).levels)


def in_scenario(function):
    """An input or a param that is `function` of the study with one scenario, and the wildcards."""
    return lambda wildcards: function(
        scenarios_of(wildcards.study)[wildcards.scenario].study, wildcards
    )


def in_all_scenarios(function):
    return lambda wildcards: function(
        [each.study for each in scenarios_of(wildcards.study).values()]
    )


def simulated_files(studies, methods=()):
    """A user's Python file is no input. Each function has its own checksum, in the param `unseen`."""
    meshes = [getattr(each, "mesh", None) for each in [*studies, *methods]]
    return local_files([meshes, *([study.table, study.rasters] for study in studies)])


def simulating(study, wildcards, input):
    """For `memory`: the bytes of the largest scenario of the job."""
    scenarios = scenarios_of(wildcards.study)
    names = [wildcards.scenario] if "scenario" in wildcards.keys() else scenarios
    return max(scenarios[name].study.bytes_to_simulate() for name in names)


def scenario_title(wildcards):
    study = CONFIG.simulation[wildcards.study]
    levels = scenarios_of(wildcards.study)[wildcards.scenario].levels
    words = ", ".join(f"{factor} = {as_text(level)}" for factor, level in levels.items())
    if not words or wildcards.scenario in study.scenarios:
        words = f"Scenario {wildcards.scenario}"
    return f"{words}: {study.replicates:,} replicate{'s'*(study.replicates!=1)}"


def tables_by_kind(**tables):
    """An input of the study's own tables, which depend on what it is a study of."""
    return lambda wildcards: [
        f"<results>/simulation/{wildcards.study}/{name}.csv"
        for name in tables.get(CONFIG.simulation[wildcards.study].of, [])
    ]
