"""The outside programs that these tests drive."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.processes import ROOT, Process

DEPLOY = ROOT / "deploy"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def environment(**variables):
    """The test's environment, less any settings of the developer's own deployment."""
    foreign = ("DSGT_", "COMPOSE_", "DOCKER_HOST", "DOCKER_CONTEXT", "SLURM_", "SBATCH_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return kept | {"PATH": PATH} | variables


def program(name):
    """The path of a program. Without it the test is skipped."""
    return shutil.which(name, path=PATH) or pytest.skip(f"{name} is not installed")


def require_root_and(**packages):
    """Fail with the command that installs what is missing. Takes program=Debian package."""
    missing = {package for name, package in packages.items() if not shutil.which(name, path=PATH)}
    if missing:
        pytest.fail(f"First run: apt-get install {' '.join(sorted(missing))}", pytrace=False)
    if os.geteuid() != 0:
        pytest.fail("This test makes a network namespace: run it as root.", pytrace=False)


def run(*command, timeout=120, env=None, **options):
    """Run a command that must succeed, and return its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=timeout, env=env or environment(), **options
    )
    assert done.returncode == 0, f"{' '.join(words)}\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


@contextmanager
def daemon(*command, log, **variables):
    """Keep a daemon for the length of the block. It gets time to end its own children."""
    process = Process(command, log, {"PATH": PATH} | variables)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@contextmanager
def network_namespace(purpose):
    """A namespace with nothing but loopback. Yields the words that run a command inside it."""
    name = f"dsgt-{purpose}-{os.getpid()}"
    run("ip", "netns", "add", name)
    try:
        inside = ("nsenter", f"--net=/run/netns/{name}")
        run(*inside, "ip", "link", "set", "lo", "up")
        yield inside
    finally:
        run("ip", "netns", "delete", name)
