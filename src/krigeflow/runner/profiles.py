"""The options that a run gets where neither the command nor the user's own profile gives them."""

from typing import Any

from krigeflow.runner import internals


def defaults() -> dict[str, Any]:
    """The content of the workflow's default profile, which Snakemake ranks above a user's."""
    command = internals.command_line()
    chosen: dict[str, Any] = {}
    for file in filter(None, map(internals.profile_file, command.profile or ())):
        # A user may name the default profile itself, which is then being read.
        if __name__ not in file.read_text(encoding="utf-8"):
            chosen |= internals.profile_options(file)

    # A killed run may leave files half made. Make those again, and keep the finished ones.
    # The greedy scheduler saves starting a solver of linear programs before every job.
    options = {"cores": "all", "rerun-incomplete": True, "scheduler": "greedy"}
    local = (command.executor or chosen.get("executor", "local")) == "local"
    if local and (command.jobs or "jobs" in chosen):
        del options["cores"]  # On one machine, `jobs` is another name for it.
    return {key: value for key, value in options.items() if key not in chosen}
