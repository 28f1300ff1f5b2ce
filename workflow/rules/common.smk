# The validated config, and the helpers with which the rules of every kind are written.

import atexit
import os
import re
import sys
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Callable

from krigeflow.config import sources
from krigeflow.config.checking import check_data, unavailable
from krigeflow.config.loading import refuse, review_content, review_files
from krigeflow.config.schema import KINDS, STUDY_NAME
from krigeflow.locks import take_over_from_killed_run
from krigeflow.problems import InputError
from krigeflow.report.closing import closing_summary, failure_summary

WORKFLOW_ROOT = Path(str(workflow.current_basedir)).parent.parent
ENVIRONMENT = "../../envs/environment.yaml"
SCRATCH = TemporaryDirectory(prefix="krigeflow-")


wildcard_constraints:
    study=STUDY_NAME,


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


# What a rule takes from its study


def from_study(kind, function):
    """An input, a param or a resource that is `function` of the study's settings."""
    return lambda wildcards: function(getattr(CONFIG, kind)[wildcards.study])


def settings(kind, *keys):
    """The param `settings`: the keys whose change reruns the rule, for `Step.settings`."""
    return from_study(kind, lambda study: {key: getattr(study, key) for key in keys})


def data_files(kind, *keys):
    """The local files named under the keys. A download is pinned, so it cannot change."""
    return from_study(kind, lambda study: sources.paths_in([getattr(study, key) for key in keys]))


DATA_KEYS = tuple(sources.StudyData.model_fields)


# What a study leaves behind


@dataclass(frozen=True)
class Product:
    """A final output of every study of a kind, or of those for which `when` holds."""

    kind: str
    group: str
    file: str
    title: str
    caption: str
    when: Callable = lambda study: True
    each: Callable = lambda study: {}

    def exhibits(self, study):
        if not self.when(study):
            return []
        values = self.each(study)
        combinations = [dict(zip(values, each)) for each in product(*values.values())]
        texts = {"file": self.file, "title": self.title, "caption": self.caption}
        return [{key: fill(text, each) for key, text in texts.items()} for each in combinations]


def fill(text, wildcards):
    """Unlike `str.format`, leaves alone the braces of a formula in a caption."""
    for name, value in wildcards.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text


PRODUCTS = []
PAGES = []
SHARED_FIGURES = []
GROUPS = ("tables", "figures", "files")


def captioned(path, category, title, caption):
    """Mark an output for `snakemake --report`, which takes a caption only as a template file."""
    text = re.sub(r"([\\*`|_])", r"\\\1", caption)
    names = re.findall(r"{(\w+)}", path)
    text = fill(text, {name: f"{{{{ snakemake.wildcards.{name} }}}}" for name in names})
    template = Path(SCRATCH.name, f"{len(os.listdir(SCRATCH.name))}.rst")
    template.write_text(f"{text}\n", encoding="utf-8")
    return report(
        path,
        caption=str(template),
        category=category,
        subcategory="{study}" if "study" in names else None,
        labels={"result": title},
    )


def declare(kind, group, file, **description):
    PRODUCTS.append(Product(kind, group, file, **description))
    return f"results/{kind}/{{study}}/{file}"


def figure(kind, name, *, title, caption, **conditions):
    """The outputs `png` and `pdf` of a rule that draws."""
    png = declare(
        kind, "figures", f"figures/{name}.png", title=title, caption=caption, **conditions
    )
    return {"png": captioned(png, kind, title, caption), "pdf": as_pdf(png)}


def table(kind, file, *, title, caption, **conditions):
    """A CSV output that is short enough to show in the report."""
    path = declare(kind, "tables", file, title=title, caption=caption, **conditions)
    return captioned(path, kind, title, caption)


def result_file(kind, file, *, title, caption, **conditions):
    """A final output that the report names but does not show."""
    return declare(kind, "files", file, title=title, caption=caption, **conditions)


def shared_figure(path, *, category, title, caption):
    """The outputs `png` and `pdf` of a figure that belongs to no study."""
    SHARED_FIGURES.extend([path, as_pdf(path)])
    return {"png": captioned(path, category, title, caption), "pdf": as_pdf(path)}


def page(path):
    """An output of the whole run, which the default target makes and the closing summary names."""
    PAGES.append(path)
    return path


def as_pdf(png):
    return f"{png.removesuffix('.png')}.pdf"


def exhibits_of(kind, name, group):
    study = getattr(CONFIG, kind)[name]
    chosen = (each for each in PRODUCTS if (each.kind, each.group) == (kind, group))
    return [exhibit for each in chosen for exhibit in each.exhibits(study)]


def exhibits(kind):
    """The param `exhibits` of the rule that writes summary.json, for `Step.summarise`."""
    return lambda wildcards: {
        "kind": kind,
        "study": wildcards.study,
        **{group: exhibits_of(kind, wildcards.study, group) for group in GROUPS},
    }


# What the targets collect

SKIPPED = {}


def runnable(kinds=KINDS):
    """The kind and the name of each study whose downloads can be had. The rest are SKIPPED."""
    for kind, name, study in CONFIG.studies():
        if kind not in kinds:
            continue
        if reason := unavailable(study):
            SKIPPED[f"{kind}.{name}"] = reason
        else:
            yield kind, name


def declared_files(kinds, groups):
    for kind, name in runnable(kinds):
        for group in groups:
            for exhibit in exhibits_of(kind, name, group):
                path = f"results/{kind}/{name}/{exhibit['file']}"
                yield from [path, as_pdf(path)] if group == "figures" else [path]


def summaries(kinds=KINDS):
    return [f"results/{kind}/{name}/summary.json" for kind, name in runnable(kinds)]


def study_results(kinds=KINDS):
    """Every final file, and not only the summaries, so that a deleted one is made again."""
    return [*summaries(kinds), *declared_files(kinds, GROUPS)]


def everything(wildcards):
    return [*study_results(), *SHARED_FIGURES, *PAGES]


def everything_or_stop(wildcards):
    files = everything(wildcards)
    stop_on([f"{study}: {reason}" for study, reason in SKIPPED.items()])
    return files


def figures_to_redraw(wildcards):
    files = [*declared_files(KINDS, ["figures"]), *SHARED_FIGURES]
    workflow.dag.forcefiles.update(files)
    return files


# Before and after a run


def studies_of(jobs):
    """The kind, name and settings of the studies to which the jobs' outputs belong."""
    folders = {Path(file).parts[1:3] for job in jobs for file in job.output}
    return [each for each in CONFIG.studies() if each[:2] in folders]


def check_pending_studies():
    """Snakemake deletes a job's outputs before it starts, so bad data must be caught before."""
    stop_on(check_data(studies_of(workflow.dag.needrun_jobs()), CONFIG.seed).problems)


def say_last_words(folder):
    """Runs at exit, since Snakemake calls no `onsuccess` when there was nothing to do."""
    if getattr(workflow, "scheduler", None) is None or workflow.dryrun:
        return
    if unfinished := list(workflow.dag.needrun_jobs()):
        logs = [folder / log for job in unfinished for log in job.log]
        since = workflow.start_time.timestamp()
        print(failure_summary(logs, since=since), end="", file=sys.stderr)
        return
    made = {str(file) for job in workflow.dag.jobs for file in job.output}
    finished = [f"results/{kind}/{name}/summary.json" for kind, name, _ in CONFIG.studies()]
    text = closing_summary(
        [folder / file for file in finished if file in made],
        SKIPPED,
        [folder / file for file in PAGES if file in made],
    )
    print(text, end="")


if workflow.is_main_process and workflow.modifier.is_main_snakefile():
    take_over_from_killed_run(Path(".snakemake"))
    atexit.register(say_last_words, Path.cwd())


def interpreter_without_spaces():
    """Snakemake starts scripts with the interpreter's path unquoted, so reach it by a link."""
    link = Path(SCRATCH.name, "environment")
    link.symlink_to(sys.prefix)
    return str(link / Path(sys.executable).relative_to(sys.prefix))


if " " in sys.prefix and sys.executable.startswith(sys.prefix):
    sys.executable = interpreter_without_spaces()
