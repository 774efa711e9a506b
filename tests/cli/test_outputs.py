import numpy as np
import pandas as pd
import pytest

import fbm_jax as fbm


@pytest.mark.parametrize(("name", "written"), [("n", "n_2"), ("status", "status_2"), ("self", "self")])
def test_a_column_of_ids_may_have_any_name(run, name, written):
    spots = {name: np.repeat(["a", "b"], 30), "frame": np.tile(np.arange(30), 2)}
    pd.DataFrame(spots | {"x": fbm.simulate(29, 0.5, size=2, seed=0).ravel()}).to_csv("in.csv", index=False)
    run(f"tracks in.csv --track {name} --hurst 0.5 -o out.csv")
    assert pd.read_csv("out.csv")[[written, "n"]].to_numpy().tolist() == [["a", 29], ["b", 29]]
