"""The options that a run gets where neither the command nor the user's own profile gives them."""

import sys
from typing import Any


def defaults() -> dict[str, Any]:
    """The content of the workflow's default profile, which Snakemake ranks above a user's."""
    from snakemake.cli import get_argument_parser, get_profile_dir
    from snakemake.profiles import ProfileConfigFileParser

    command = get_argument_parser().parse_known_args(sys.argv[1:])[0]
    chosen: dict[str, Any] = {}
    for _, file in filter(None, map(get_profile_dir, command.profile or ())):
        # A user may name the default profile itself, which is then being read.
        if __name__ not in file.read_text(encoding="utf-8"):
            with file.open(encoding="utf-8") as stream:
                chosen |= ProfileConfigFileParser().parse(stream)

    # A killed run may leave files half made. Make those again, and keep the finished ones.
    options = {"cores": "all", "rerun-incomplete": True}
    local = (command.executor or chosen.get("executor", "local")) == "local"
    if local and (command.jobs or "jobs" in chosen):
        del options["cores"]  # On one machine, `jobs` is another name for it.
    return {key: value for key, value in options.items() if key not in chosen}
