from pathlib import Path

import pytest

import fbm_jax as fbm

Y = fbm.simulate(300, 0.6, sigma=1000, seed=0)


@pytest.fixture(autouse=True)
def walk(run):
    Path("walk.csv").write_text("y\n" + "\n".join(map(repr, Y.tolist())))


def test_a_summary_is_written_in_latex(run):
    run("fit walk.csv -o table.tex")
    assert f"$H$ & ${fbm.fit(Y).hurst:.3f}$" in Path("table.tex").read_text()


def test_log_evidences_keep_their_differences(run):
    printed = run("compare walk.csv --format tex").out
    assert all(f"{evidence:.2f}" in printed for evidence in fbm.compare(Y)["log_evidence"])


def test_a_table_that_is_longer_than_a_page_is_refused(run):
    assert "Write .csv" in run("smooth walk.csv -o long.tex", code=2).err
    assert not Path("long.tex").exists()
