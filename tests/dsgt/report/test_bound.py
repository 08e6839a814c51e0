import numpy as np
import pytest

import dsgt
from dsgt.report.bound import error_bound
from dsgt_core.job.load import load_job
from dsgt_core.job.sources import numbered_names
from dsgt_core.network.build import build_network
from tests.dsgt.report.runs import Page

JOB = {"problem": {"kind": "online-ridge"}, "method": {"step_size": 0.005}}


@pytest.mark.parametrize("shape", ["agents=1", "topology.graph=complete", "topology.graph=ring"])
def test_the_bound_starts_at_the_first_error_and_stays_above_the_mean_of_runs(shape):
    ratios = []
    for seed in range(4):
        job = load_job(JOB, [shape, f"seed={seed}", "run.rounds=3000", "run.barrier_every=100"])
        network = build_network(job.topology, seed, numbered_names(job.agents))
        history = dsgt.simulate(job).history
        ratios.append(history["error"] / error_bound(job, network, history))
    ratio = np.mean(ratios, axis=0)
    assert ratio[0] == pytest.approx(1)
    assert np.all(ratio[1:] < 1)


@pytest.mark.parametrize(
    ("setting", "drawn"),
    [
        ("seed=0", True),
        ("method.step_size=0.05", False),
        ("method.step_size=auto", False),
        ("method.name=dsgd", False),
        ("topology.directed=true", False),
        ("problem.dimension=5000", False),
    ],
)
def test_a_runs_report_draws_it_only_where_the_theorem_applies(tmp_path, setting, drawn):
    dsgt.simulate(JOB, overrides=[setting, "run.rounds=20"], out=tmp_path)
    assert ("Theorem 1's bound" in Page(tmp_path).texts) == drawn
