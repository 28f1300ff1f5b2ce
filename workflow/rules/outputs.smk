# How a rule declares a final output, and how the targets collect them.

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

from krigeflow.studies.checking import unavailable


@dataclass(frozen=True)
class Product:
    """A final output of every study of a kind, or of those for which `when` holds.

    A study of totals without a model has those that are not `with_model`, and no others.
    """

    kind: str
    group: str
    file: str
    title: str
    caption: str
    when: Callable = lambda study: True
    each: Callable = lambda study: {}
    with_model: bool = True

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
# The studies that were split into one for each response, and the files that join those again.
PARENTS = {study.parent: study.related for study in CONFIG.totals.values() if study.parent}
RELATED = [parent for parent, related in PARENTS.items() if related]
JOINT_FILES = []
# For each study with a `plan`, its last response, after whose summary the plan's comes.
PLANNED = {study.parent or name: name for name, study in CONFIG.totals.items() if study.plan}
GROUPS = ("tables", "figures", "files")
# The param `figures` of every rule that draws, and the input `outlines` of those that draw a map.
FIGURES = CONFIG.figures.model_dump(mode="json", exclude={"formats"})
OUTLINES = lambda wildcards: local_files(CONFIG.figures.outlines)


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
    return f"<results>/{kind}/{{study}}/{file}"


def figure(kind, name, *, title, caption, **conditions):
    """The outputs of a rule that draws, by format. The rule also takes the param `figures`."""
    png = declare(
        kind, "figures", f"figures/{name}.png", title=title, caption=caption, **conditions
    )
    return in_formats(png) | {"png": captioned(png, kind, title, caption)}


def table(kind, file, *, title, caption, **conditions):
    """A CSV output that is short enough to show in the report."""
    path = declare(kind, "tables", file, title=title, caption=caption, **conditions)
    return captioned(path, kind, title, caption)


def result_file(kind, file, *, title, caption, **conditions):
    """A final output that the report names but does not show."""
    return declare(kind, "files", file, title=title, caption=caption, **conditions)


def shared_figure(path, *, category, title, caption):
    """The outputs, by format, of a figure that belongs to no study."""
    SHARED_FIGURES.extend(in_formats(path).values())
    return in_formats(path) | {"png": captioned(path, category, title, caption)}


def page(path):
    """An output of the whole run, which the default target makes and the closing summary names."""
    PAGES.append(path)
    return path


def in_formats(png):
    """A figure's files. The report shows the PNG, so that is always among them."""
    return {each: png.removesuffix("png") + each for each in ("png", *CONFIG.figures.formats)}


@cache
def too_rare(name):
    """Whether a study of totals gets the design's estimate, and none of a model's results."""
    if CONFIG.totals[name].parent is None:
        return False
    from krigeflow.studies.totals import is_too_rare

    return is_too_rare(CONFIG.totals[name], CONFIG.seed)


def without_model(name):
    return CONFIG.totals[name].from_design or too_rare(name)


def exhibits_of(kind, name, group):
    study = getattr(CONFIG, kind)[name]
    chosen = (each for each in PRODUCTS if (each.kind, each.group) == (kind, group))
    modelled = not (kind == "totals" and without_model(name))
    chosen = (each for each in chosen if each.with_model == modelled)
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


def runnable(kinds=KINDS, names=None):
    """The kind and the name of each study whose downloads can be had. The rest are SKIPPED."""
    for kind, name, study in CONFIG.studies():
        if kind not in kinds or (names is not None and name not in names):
            continue
        if reason := unavailable(study):
            SKIPPED[f"{kind}.{name}"] = reason
        else:
            yield kind, name


def declared_files(kinds, groups, names=None):
    for kind, name in runnable(kinds, names):
        for group in groups:
            for exhibit in exhibits_of(kind, name, group):
                path = f"<results>/{kind}/{name}/{exhibit['file']}"
                yield from in_formats(path).values() if group == "figures" else [path]


def summaries(kinds=KINDS, names=None):
    """That of related responses comes before their own."""
    folders = []
    for kind, name in runnable(kinds, names):
        parent = CONFIG.totals[name].parent if kind == "totals" else None
        if parent in RELATED and (names is None or parent in names):
            folders.append(f"{kind}/{parent}")
        folders.append(f"{kind}/{name}")
        if kind == "totals" and PLANNED.get(whole := parent or name) == name:
            folders += [f"{kind}/{whole}/plan"] if names is None or whole in names else []
    return [f"<results>/{folder}/summary.json" for folder in dict.fromkeys(folders)]


def study_results(kinds=KINDS, names=None):
    """Every final file, and not only the summaries, so that a deleted one is made again."""
    gathered = dict.fromkeys([*PAGES, *SHARED_FIGURES, *JOINT_FILES])
    gathered = [path for path in gathered if Path(path).parts[1] in kinds]
    gathered = [path for path in gathered if names is None or Path(path).parts[2] in names]
    return [*summaries(kinds, names), *declared_files(kinds, GROUPS, names), *gathered]


def studies_by_target():
    """`kind.name` and the bare name, also of a study that was split into one for each response."""
    found = {}
    for kind, name, study in CONFIG.studies():
        names = {name, getattr(study, "parent", None) or name}
        for each in names:
            for target in (f"{kind}.{each}", each):
                found.setdefault(target, {}).setdefault(kind, set()).update({name, each})
    return found


def results_of(chosen):
    return lambda wildcards: [
        path for kind, names in chosen.items() for path in study_results([kind], names)
    ]


def everything(wildcards):
    return [*study_results(), *SHARED_FIGURES, *PAGES]


def everything_or_stop(wildcards):
    files = everything(wildcards)
    stop_on([f"{study}: {reason}" for study, reason in SKIPPED.items()])
    return files


def only_without_model(wildcards):
    """Snakemake passes over a rule with an input that nothing makes, and takes the next."""
    impossible = f"<results>/totals/{wildcards.study}/only_without_model"
    return [] if without_model(wildcards.study) else impossible


def fit_to_predict_from(wildcards):
    """A response on a graph is predicted from the joint fit."""
    study = CONFIG.totals[wildcards.study]
    joined = any(study.response[0] in edge for edge in study.graph)
    return f"<results>/totals/{study.parent if joined else wildcards.study}/fit.json"


def shared_results(wildcards):
    """A whole or a part takes its numbers from the job that makes them add up."""
    study = CONFIG.totals[wildcards.study]
    files = ("totals.csv", "predictions.parquet", "draws.parquet")
    shared = study.parent is not None and study.is_shared_out
    return [f"<results>/totals/{study.parent}/{file}" for file in files if shared]


def report_to_redraw(wildcards):
    """A report that is there holds copies of the figures, so it is written again with them."""
    return ["<results>/report.html"] if (RESULTS / "report.html").exists() else []


def figures_to_redraw(wildcards):
    if only_redrawing():
        RUN.ignore_changes()
    files = [*declared_files(KINDS, ["figures"]), *SHARED_FIGURES]
    RUN.force(file.replace("<results>", str(RESULTS)) for file in files)
    return files
