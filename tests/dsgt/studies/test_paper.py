import json

import pytest

from dsgt.studies.paper import paper_job, reproduce

# From an independent NumPy implementation: the settled error, and the rounds to an error of 0.1.
REFERENCE = {
    (10, "dsgt"): (5.5e-3, 680),
    (10, "centralized"): (5.3e-3, 680),
    (25, "dsgt"): (2.2e-3, 670),
    (25, "centralized"): (2.1e-3, 670),
    (100, "dsgt"): (5.5e-4, 670),
    (100, "centralized"): (5.1e-4, 670),
}


def check(rows):
    for row in rows:
        expected = REFERENCE[row["agents"], row["method"]]
        assert (row["error"], row["rounds_to_target"]) == pytest.approx(expected, rel=0.15)


def test_ten_agents_match_an_independent_implementation():
    experiment = reproduce(3, lambda _: None, sizes=[10])
    rows = experiment.summary()["rows"]
    check(rows)
    assert len(rows) == 2
    assert all(f"{row['error']:.2e}" in experiment.table() for row in rows)
    assert experiment.picture().startswith(b"\x89PNG")


def test_the_papers_weights_are_used_unless_they_never_mix():
    assert paper_job(10, seed=0).topology.weights == "paper"
    assert paper_job(2, seed=0).topology.weights == "metropolis"


@pytest.mark.heavy
def test_the_whole_table_matches_an_independent_implementation(cli, tmp_path):
    status, out, _ = cli("paper", "--json", "--out", "p")
    rows = json.loads(out)["rows"]
    assert (status, len(rows)) == (0, len(REFERENCE))
    check(rows)
    assert {path.name for path in (tmp_path / "p").iterdir()} == {"paper.csv", "paper.png"}
