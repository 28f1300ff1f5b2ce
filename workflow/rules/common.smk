# The validated config, and what a rule takes from it.

import hashlib
import re
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from krigeflow.config import sources
from krigeflow.config.loading import refuse, review_content, review_files
from krigeflow.config.schema import KINDS
from krigeflow.problems import InputError

WORKFLOW_ROOT = Path(str(workflow.current_basedir)).parent.parent
ENVIRONMENT = "../../envs/environment.yaml"
SCRATCH = TemporaryDirectory(prefix="krigeflow-")


# The config


def stop_on(problems):
    """End the run with a plain message. Snakemake would add a traceback to an exception."""
    try:
        refuse(problems)
    except InputError as error:
        sys.exit(f"{error}\nNothing was run, and earlier results are unchanged.")


def asked_for(target):
    """Snakemake tells a Snakefile its targets only after reading it, so ask its parser."""
    from snakemake.cli import get_argument_parser

    arguments = sys.argv[1:]
    return (
        target in arguments
        and target in get_argument_parser().parse_known_args(arguments)[0].targets
    )


def review_config():
    """A `configfile:` directive would merge the bundled studies into a user's own."""
    if not workflow.modifier.is_main_snakefile():
        return review_content(config, Path(), source="the module's config")
    given = workflow.config_settings
    if not given.configfiles:
        name = "paper.yaml" if asked_for("papers") else "config.yaml"
        # Recorded as if it had been on the command line, so that cluster jobs read it too.
        given.configfiles = [Path("config", name).absolute()]
        if not given.configfiles[0].exists():
            given.configfiles = [WORKFLOW_ROOT / "config" / name]
    return review_files(given.configfiles, given.config)


try:
    REVIEW = review_config()
except InputError as error:
    stop_on([str(error)])
stop_on(REVIEW.problems)
CONFIG = REVIEW.config
# For `snakemake --report` to show. The rules read CONFIG.
config = CONFIG.model_dump(mode="json", exclude_unset=True)


wildcard_constraints:
    study="|".join(re.escape(name) for _, name, _ in CONFIG.studies()),


# What a rule takes from its study


def from_study(kind, function):
    """An input, a param or a resource that is `function` of the study's settings."""
    return lambda wildcards: function(getattr(CONFIG, kind)[wildcards.study])


def settings(kind, *keys):
    """The param `settings`: the keys whose change reruns the rule, for `Step.settings`."""
    return from_study(kind, lambda study: {key: getattr(study, key) for key in keys})


def data_files(kind, *keys):
    """The input of a rule that reads the files named under the keys."""
    return from_study(kind, lambda study: local_files([getattr(study, key) for key in keys]))


def local_files(named_in):
    """The files that some settings name. A download is no input: it is pinned, so cannot change."""
    paths = list(map(str, sources.paths_in(named_in)))
    stamps = [ancient(content_stamp(path)) for path in paths]
    return [*(ancient(paths) if only_redrawing() else paths), *stamps]


@cache
def content_stamp(path):
    """An empty file named by a file's checksum. Dates alone miss a swap for an older file."""
    with open(path, "rb") as file:
        stamp = Path(".snakemake", "checksums", hashlib.file_digest(file, "sha256").hexdigest())
    stamp.parent.mkdir(parents=True, exist_ok=True)
    stamp.touch()
    return str(stamp)


def only_redrawing():
    """Asked for alone, figures are drawn from the results that are there, even outdated ones."""
    return set(workflow.dag_settings.targets) == {"figures"}


DATA_KEYS = tuple(sources.StudyData.model_fields)
