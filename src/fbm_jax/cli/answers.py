"""The tables that `fit` prints in place of its summary: the likelihood's modes, and two tests."""

import numpy as np

import fbm_jax as fbm
from fbm_jax.cli.options import Output
from fbm_jax.cli.outputs import emit, frame_text, with_index_as_columns
from fbm_jax.errors import InputError

ANSWERS = {  # by the name of the result's method
    "modes": "Modes of the likelihood",
    "test_shift": "Test of one shift at an unknown time",
    "test_reversion": "Test of mean reversion against plain fBm",
}


def present_answer(result: "fbm.FitResult", name: str, out: Output) -> None:
    """Print or write one of the `ANSWERS`."""
    import pandas as pd

    if not result.fitted.any():
        raise InputError("No series could be fitted.")
    found = getattr(result, name)()
    if isinstance(found, pd.DataFrame):
        frame = with_index_as_columns(found) if result.shape else found
    else:
        about = result.description
        names = ["pool"] if about.pooled else [result.series_name(series) for series in about.pools[:, 0]]
        frame = pd.DataFrame(
            {"series": names} | {field: np.ravel(one) for field, one in found._asdict().items()}
        )
    emit(out, lambda: frame_text(ANSWERS[name], frame, []), lambda: frame)
