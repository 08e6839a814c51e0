"""Heterogeneous quadratics for tests, which can misbehave on cue. Agents import it as a factory."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def terms(index, dimension):
    """Agent `index`'s objective is ½ Σ curvature · (x − centre)²."""
    rng = np.random.default_rng(index)
    return rng.uniform(0.5, 2, dimension), rng.normal(size=dimension)


def optimum(indices, dimension=5):
    curvatures, centres = np.transpose([terms(index, dimension) for index in indices], (1, 0, 2))
    return (curvatures * centres).sum(axis=0) / curvatures.sum(axis=0)


class Bowl:
    """At gradient number `at`, agent 1 does its `mischief`. Its count of them is its own state."""

    smoothness = 2.0

    def __init__(self, index, agents, dimension=5, noise=0.0, mischief="", at=0, dtype="float64"):
        self.curvature, self.centre = (term.astype(dtype) for term in terms(index, dimension))
        self.optimum = optimum(range(agents), dimension)
        self.noise, self.mischief, self.at = noise, mischief if index == 1 else "", at
        self.calls = 0

    def initial(self, rng):
        return np.full_like(self.centre, self.centre[0])

    def gradient(self, x, rng):
        self.calls += 1
        if self.calls == self.at and self.mischief in MISCHIEF:
            x = MISCHIEF[self.mischief](x)
            if x.shape != self.centre.shape:
                return x
        exact = self.curvature * (x - self.centre)
        # The count enters the result, so a replay that lost it would differ.
        return exact + self.noise * (rng.normal(size=x.shape) + 1 / self.calls)

    def loss(self, x):
        return (self.curvature * (x - self.centre) ** 2).sum() / 2

    def get_state(self):
        if self.mischief == "kill while saving" and self.calls > self.at:
            _kill_once(None)
        return {"calls": self.calls}

    def set_state(self, state):
        self.calls = int(state["calls"])


def _kill_once(x):
    """Kill the process named in the file `victim`, or this one if it is empty."""
    victim = Path("victim")
    if victim.exists():
        pid = int(victim.read_text() or os.getpid())
        victim.unlink()
        os.kill(pid, signal.SIGKILL)
    return x


def _raise(error):
    raise error("the user's own mistake")


def _dawdle(x):
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline:
        pass
    return x


def _hang(x):
    Path("hanging").touch()
    time.sleep(600)


MISCHIEF = {
    "kill once": _kill_once,
    "kill always": lambda x: os.kill(os.getpid(), signal.SIGKILL),
    "raise": lambda x: _raise(ZeroDivisionError),
    "panic": lambda x: _raise(BaseException),
    "interrupt": lambda x: _raise(KeyboardInterrupt),
    "wrong shape": lambda x: x[:-1],
    "nan": lambda x: x * np.nan,
    "dawdle": _dawdle,
    "hang": _hang,
}


def job(agents=3, params=None, topology=None, method=None, **run):
    """A job on a ring. Other keywords are keys of [run]."""
    return {
        "agents": agents,
        "problem": {"kind": "python", "factory": f"{__file__}:Bowl", "params": params or {}},
        "topology": topology or {"graph": "ring"},
        "method": {"step_size": 0.05} | (method or {}),
        "run": {"rounds": 60} | run,
    }
