"""Put the commit into a built package, which has no repository to ask for its manifests."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        package = Path(self.root, "src", "krigeflow")
        software = runpy.run_path(str(package / "runner" / "software.py"))
        name, commit = software["COMMIT_FILE"], software["commit"]()
        # A source archive has the file already.
        if commit and version != "editable" and not (package / name).exists():
            self._folder = TemporaryDirectory()
            file = Path(self._folder.name, name)
            file.write_text(commit, encoding="utf-8")
            inside = "src/krigeflow" if self.target_name == "sdist" else "krigeflow"
            build_data["force_include"][str(file)] = f"{inside}/{name}"
