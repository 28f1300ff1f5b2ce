import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from krigeflow.config.sources import DataFile, StudyData, Targets
from krigeflow.studies.targets import load_study


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="plots.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.fixture
def served(tmp_path, monkeypatch):
    """An empty folder, and the address at which a server on loopback offers it."""
    folder = tmp_path / "served"
    folder.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=[0.01]).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder, f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


@pytest.fixture
def load():
    """Load a study, given as in a config, whose response is `v`."""

    def load(sites, targets=None, *, responses=("v",), covariates=(), seed=0, **keys):
        options = {key: keys.pop(key) for key in ("amounts", "allow_gaps") if key in keys}
        return load_study(
            DataFile.model_validate(sites),
            None if targets is None else Targets.model_validate(targets),
            StudyData.model_validate(keys),
            responses=responses,
            covariates=covariates,
            rng=np.random.default_rng(seed),
            **options,
        )

    return load
