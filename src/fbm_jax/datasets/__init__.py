"""Small real series, all in the public domain.

- `"nile"`: the annual flow of the Nile at Aswan, 1871 to 1970, in 10⁸ m³. Fit it as increments.
  G. W. Cobb analysed it in Biometrika 65 (1978), 243–251.
- `"gdp"`: US real gross domestic product for each quarter from 1959 to the third of 2009, in
  billions of chained 2005 dollars. Fit it as prices, with `dt=0.25` for years. It comes from
  FRED, Federal Reserve Bank of St. Louis, as compiled by Skipper Seabold in December 2009.
- `"unemployment"`: the US unemployment rate in per cent, for the same quarters and from the same
  compilation. It comes from the Bureau of Labor Statistics. Fit it as a path.
- `"nino"`: the sea surface temperature of the Niño 1+2 region off Peru, in °C, for each month from
  1950 to 2010. It comes from NOAA's ERSST.v3b. Fit it as increments, with `seasonal=12`.

The numbers of all are those distributed with statsmodels.
"""

from importlib.resources import files

import pandas as pd

from fbm_jax.series import arguments

NAMES = ("nile", "gdp", "unemployment", "nino")


def load(name: str) -> pd.Series:
    """Return one of the series above, as a pandas Series indexed by time."""
    with (files(__name__) / f"{arguments.choice('name', name, NAMES)}.csv").open() as file:
        table = pd.read_csv(file, index_col=0, parse_dates=name != "nile")
    return table.iloc[:, 0].astype(float)
