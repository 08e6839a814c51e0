"""Real processes are killed, frozen and replaced, and the answer stays right."""

import random
import signal
import time

import numpy as np
import pytest

import dsgt
from tests import bowls
from tests.processes import eventually

FACTORY = f"--factory={bowls.__file__}:Bowl"
NAMES = ["a0", "a1", "a2"]


def start(lab, name):
    return lab.coordinator() if name == "coordinator" else lab.agent(name, FACTORY)


def start_all(lab):
    return {name: start(lab, name) for name in ["coordinator", *NAMES]}


def assert_undisturbed(lab, job):
    undisturbed = dsgt.simulate(job, overrides=["run.pace=1e9"])
    assert lab.results.x.tobytes() == undisturbed.x.tobytes()
    rows = [(int(row["round"]), float(row["error"])) for row in lab.results.rows]
    assert rows == list(
        zip(undisturbed.history["round"], undisturbed.history["error"], strict=True)
    )


def test_sigkill_of_anyone_or_everyone_at_random_moments_changes_no_bit(lab):
    # With a checkpoint every other round, much of the time is spent in the middle of one.
    job = bowls.job(3, {"noise": 0.1}, rounds=300, pace=100, barrier_every=2, checkpoint_seconds=0)
    lab.job(job)
    processes, rng = start_all(lab), random.Random(5)
    for turn, victims in enumerate([["a1"], ["coordinator"], list(processes), ["a0", "a2"]], 1):
        lab.results.wait_for_round(40 * turn)
        time.sleep(rng.uniform(0, 0.05))
        for name in victims:
            processes[name].kill()
        for name in victims:
            processes[name].finish(-signal.SIGKILL)
            processes[name] = start(lab, name)
    for process in processes.values():
        process.finish()
    assert_undisturbed(lab, job)


@pytest.mark.parametrize("victim", ["a1", "coordinator"])
def test_sigkill_in_the_middle_of_a_checkpoint_changes_no_bit(lab, victim):
    params = {"noise": 0.1, "mischief": "kill while saving", "at": 30}
    job = bowls.job(3, params, rounds=80, checkpoint_seconds=0)
    lab.job(job)
    processes = {name: start(lab, name) for name in ["coordinator", "a0", "a1"]}
    (lab.folder / "victim").write_text(str(processes[victim].pid))
    processes["a2"] = start(lab, "a2")
    processes[victim].finish(-signal.SIGKILL)
    processes[victim] = start(lab, victim)
    for process in processes.values():
        process.finish()
    assert "Going on from round 20" in processes["coordinator"].output
    assert_undisturbed(lab, job)


def test_an_agent_that_stays_away_ends_the_run_which_can_be_resumed(lab):
    job = bowls.job(3, rounds=200, pace=100, loss_timeout=2, checkpoint_seconds=0)
    lab.job(job)
    processes = start_all(lab)
    lab.results.wait_for_round(40)
    processes.pop("a1").send_signal(signal.SIGSTOP)
    for process in processes.values():
        assert "a1 did not come back in 2 s" in process.finish(4)
    assert lab.results.summary["status"] == "lost"
    for process in start_all(lab).values():
        process.finish()
    assert_undisturbed(lab, job)


def test_a_slow_agent_is_not_evicted(lab):
    job = bowls.job(2, {"mischief": "dawdle", "at": 30}, on_loss="abort", loss_timeout=1.5)
    lab.job(job)
    assert "Lost" not in lab.run().finish()


def settled_at(lab, indices):
    """Wait until these agents agree, and have no gradient left."""

    def look():
        row = (lab.results.rows or [{}])[-1]
        return row.get("agents") == str(len(indices)) and float(row["gradient_norm"]) < 1e-13

    eventually(look, f"agents {indices} to settle")


def test_under_continue_the_run_reaches_the_optimum_of_whoever_is_present(lab):
    lab.job(bowls.job(3, method={"step_size": 0.2}, rounds="endless", pace=300, on_loss="continue"))
    processes = start_all(lab)
    lab.results.wait_for_round(20)
    processes.pop("a0").kill()
    settled_at(lab, [1, 2])
    processes["late"] = start(lab, "late")
    settled_at(lab, [1, 2, 3])
    leaver = processes.pop("a2")
    leaver.terminate()
    leaver.finish()
    settled_at(lab, [1, 3])
    processes["coordinator"].terminate()
    for process in processes.values():
        process.finish()
    assert np.abs(lab.results.x - bowls.optimum([1, 3])).max() < 1e-10
    summary = lab.results.summary
    assert summary["members"] == ["a1", "late"]
    events = [(event["event"], *event["agents"]) for event in summary["events"]]
    assert events == [("left", "a0"), ("joined", "late"), ("left", "a2")]


def test_a_frozen_agent_is_evicted_and_cannot_disturb_the_run_on_waking(lab):
    run = {"rounds": "endless", "pace": 300, "on_loss": "continue", "loss_timeout": 3}
    lab.job(bowls.job(3, method={"step_size": 0.2}, **run))
    processes = start_all(lab)
    lab.results.wait_for_round(20)
    sleeper = processes.pop("a1")
    sleeper.send_signal(signal.SIGSTOP)
    settled_at(lab, [0, 2])
    sleeper.send_signal(signal.SIGCONT)
    assert "the run went on without it" in sleeper.finish(4)
    processes["coordinator"].terminate()
    for process in processes.values():
        process.finish()
    assert np.abs(lab.results.x - bowls.optimum([0, 2])).max() < 1e-10
    assert [event["event"] for event in lab.results.summary["events"]] == ["left"]


def test_a_finished_run_stays_finished_and_releases_its_agents(lab):
    job = bowls.job(1)
    lab.job(job)
    dsgt.simulate(job, lab.results.path)
    before = lab.results.summary
    agent = start(lab, "agent-0")
    agent.wait_for("Waiting for the coordinator")
    assert "has finished" in lab.coordinator().finish()
    agent.finish()
    assert lab.results.summary == before
