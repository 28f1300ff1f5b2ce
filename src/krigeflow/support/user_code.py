"""Load a user's Python function, and watch what it imports and opens.

Python tells an audit hook of each file that it opens and each folder that it lists. It cannot tell
of those that compiled libraries open, which are known by the file names in the code instead.
"""

import ast
import glob
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from krigeflow.problems import InputError, suggest
from krigeflow.support.checksums import Checksums

_OPENED_UNSEEN = (
    *(".gpkg", ".shp", ".geojson", ".fgb", ".kml", ".tif", ".tiff", ".img", ".grd", ".asc"),
    *(".parquet", ".feather", ".arrow", ".nc", ".h5", ".hdf5", ".duckdb", ".r", ".rds", ".stan"),
)
_OF_THE_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr", "/lib", "/System", "/Library")
_SOFTWARE = (sys.prefix, sys.base_prefix, str(Path(__file__).parent.parent))
_WRITING = os.O_WRONLY | os.O_RDWR


@dataclass(frozen=True)
class Use:
    """One thing that a user's code did. A file that it ``read`` has no checksum if it is absent."""

    verb: Literal["read", "wrote", "imported"]
    name: str
    sha256: str | None = None


class Watcher:
    """``report`` gets each new use, and by default keeps it among the ``uses``."""

    def __init__(self) -> None:
        self.uses: list[Use] = []
        self.report: Callable[[Use], None] = self.uses.append
        self.folder: Path | None = None
        self._reported: set[Use] = set()
        self._texts: set[tuple[Path, str]] = set()
        self._checksum, self._thread = Checksums(), threading.local()

    def files(self) -> list[tuple[str, str | None]]:
        """Each version of each file that was read, but for the code's own scratch files."""
        own = {use.name for use in self.uses if use.verb == "wrote"}
        read = (use for use in self.uses if use.verb == "read" and use.name not in own)
        return [(use.name, use.sha256) for use in dict.fromkeys(read)]

    def modules(self) -> list[str]:
        """Those that the user's files import by name."""
        return sorted({use.name for use in self.uses if use.verb == "imported"})

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """The audit hook. It must not hear itself, nor raise into the user's code."""
        if self.folder is None or getattr(self._thread, "busy", False):
            return
        self._thread.busy = True
        try:
            with suppress(OSError, ValueError, TypeError, SyntaxError):
                self._hear(event, arguments)
        finally:
            self._thread.busy = False

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & _WRITING:
            self._wrote(arguments[0])
        elif event in ("open", "sqlite3.connect", "ctypes.dlopen", "krigeflow.absent"):
            self._read(arguments[0], listing=False)
        elif event in ("os.remove", "os.rename", "os.mkdir", "os.rmdir"):
            for path in arguments[: 2 if event == "os.rename" else 1]:
                self._wrote(path)
        elif event in ("os.listdir", "os.scandir"):
            # Every import lists the folders in which it looks.
            if "importlib" not in sys._getframe(2).f_code.co_filename:
                self._read(arguments[0] or ".", listing=True)
        elif event == "subprocess.Popen":
            words = (word for each in arguments[1] for word in os.fsdecode(each).split())
            for word in filter(os.path.isfile, words):
                self._read(word, listing=False)
        elif event == "krigeflow.text":
            self._read_named(arguments[0])

    def _note(self, use: Use) -> bool:
        if new := use not in self._reported:
            self._reported.add(use)
            self.report(use)
        return new

    def _wrote(self, name: Any) -> None:
        if self._is_users(path := _absolute(name)):
            self._note(Use("wrote", str(path)))

    def _read(self, name: Any, *, listing: bool) -> None:
        path = _absolute(name)
        if path.parent.name == "__pycache__":
            path = Path(importlib.util.source_from_cache(str(path)))
        if not self._is_users(path) or (path.exists() and not listing and not path.is_file()):
            return
        checksum = self._checksum(path)
        if self._note(Use("read", str(path), checksum)) and checksum and path.suffix == ".py":
            self._read_code(path)

    def _read_code(self, path: Path) -> None:
        assert self.folder is not None
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                self._read_named(node.value)
            modules = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.append(node.module)
            for module in {each.partition(".")[0] for each in modules} - sys.stdlib_module_names:
                self._note(Use("imported", module))
                if module not in sys.modules and importlib.util.find_spec(module) is None:
                    self._read(self.folder / f"{module}.py", listing=False)
                    self._read(self.folder / module, listing=True)

    def _read_named(self, text: str) -> None:
        """Every file whose name ends as the text does, since a part of it may be computed."""
        assert self.folder is not None
        if not text.lower().endswith(_OPENED_UNSEEN) or (self.folder, text) in self._texts:
            return
        self._texts.add((self.folder, text))
        ending, found = text.rpartition("/")[2], [self.folder / text]
        for parent, folders, files in os.walk(self.folder):
            # A folder with a manifest holds results.
            folders[:] = [name for name in folders if not _holds_no_data(Path(parent, name))]
            found += [Path(parent, name) for name in files if name.endswith(ending)]
        for path in found:
            self._read(path, listing=False)
            if path.suffix == ".shp":
                for part in path.parent.glob(f"{glob.escape(path.stem)}.*"):
                    self._read(part, listing=False)

    def _is_users(self, path: Path) -> bool:
        """Installed software, the system's files, hidden caches and temporary files are not."""
        assert self.folder is not None
        apart = [*_SOFTWARE, *_OF_THE_SYSTEM, tempfile.gettempdir()]
        if any(
            path.is_relative_to(each) and not self.folder.is_relative_to(each) for each in apart
        ):
            return False
        parts = Path(os.path.relpath(path, self.folder)).parts
        hidden = any(part.startswith(".") and part != ".." for part in parts[:-1])
        return not (hidden or {"site-packages", "dist-packages", "__pycache__"} & {*parts})


def _absolute(name: Any) -> Path:
    return Path(os.path.normpath(Path(os.fsdecode(name)).absolute()))


def _holds_no_data(folder: Path) -> bool:
    marks = ("manifest.json", "pyvenv.cfg")
    return folder.name.startswith(".") or any((folder / mark).exists() for mark in marks)


WATCHER = Watcher()
_stat = os.stat


def _stat_that_tells(path: Any, *arguments: Any, **keywords: Any) -> os.stat_result:
    """Code that asks whether a file exists depends on the answer, and Python does not audit it."""
    try:
        return _stat(path, *arguments, **keywords)
    except FileNotFoundError:
        if "importlib" not in sys._getframe(1).f_code.co_filename:
            sys.audit("krigeflow.absent", path)
        raise


@cache
def _listen() -> None:
    sys.addaudithook(WATCHER.hear)


@contextmanager
def watched(file: str | Path, *texts: str) -> Iterator[None]:
    """Note the uses of the code in a user's ``file``, to which the config gives these ``texts``."""
    _listen()
    before = WATCHER.folder, os.stat, sys.dont_write_bytecode
    # Python's cached bytecode would miss an edit within the same second.
    WATCHER.folder, os.stat, sys.dont_write_bytecode = (
        _absolute(file).parent,
        _stat_that_tells,
        True,
    )
    try:
        for text in texts:
            sys.audit("krigeflow.text", text)
        yield
    finally:
        WATCHER.folder, os.stat, sys.dont_write_bytecode = before


def load(file: str | Path, name: str) -> Callable[..., Any]:
    """A function of the file as it is now. Whatever the file raises is left to the caller."""
    with watched(file):
        module = _module(_absolute(file), Path(file).read_bytes())
    found = {key: each for key, each in vars(module).items() if callable(each)}
    if name not in found:
        raise InputError(f"{file} has no function '{name}'. {suggest(name, found)}")
    return found[name]


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"_krigeflow_{path.stem}")
    sys.modules[module.__name__] = module
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec"), vars(module))
    return module
