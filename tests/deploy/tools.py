"""The outside programs that these tests drive, and waiting for what they do."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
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
def running(*command, log, env=None):
    """Keep a process running for the length of the block, its output appended to `log`."""
    with log.open("a") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env or environment(),
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def eventually(look, what, seconds=90):
    """Poll another program until `look` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.25)
    return seen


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
