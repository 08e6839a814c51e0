import sys

import numpy as np
import pytest

from dsgt.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and return its exit status, output and notes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dsgt.cli.prefer_one_thread", lambda: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dsgt", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def online(tmp_path):
    """The paper's problem with every default, as a job file."""
    path = tmp_path / "online.toml"
    path.write_text('[problem]\nkind = "online-ridge"\n')
    return path


@pytest.fixture
def sites(tmp_path):
    """Write a job over three unlike sites. Return it, with their standardised rows and targets."""

    def write(kind, classes=2):
        rng = np.random.default_rng(0)
        features = [rng.normal(shift, 1, (rows, 2)) for shift, rows in ((-1, 30), (0, 50), (1, 40))]
        targets = [x @ [1, -2] + rng.normal(size=len(x)) for x in features]
        if kind == "logistic":
            targets = [np.digitize(y, np.linspace(-3, 3, classes + 1)[1:-1]) for y in targets]
        for site, (x, y) in enumerate(zip(features, targets, strict=True)):
            np.savetxt(
                tmp_path / f"s{site}.csv", np.c_[x, y], "%.17g", ",", header="a,b,y", comments=""
            )
        path = tmp_path / "table.toml"
        path.write_text(
            f'[problem]\nkind = "{kind}"\ndata = "s?.csv"\ntarget = "y"\npenalty = 0.05\n'
            '[topology]\ngraph = "path"\n'
        )
        pooled = np.vstack(features)
        return path, [(x - pooled.mean(axis=0)) / pooled.std(axis=0) for x in features], targets

    return write
