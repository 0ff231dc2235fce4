"""Bardoutsos, de Beer and Janssen (2018): CoDe 2.1's projection beside Lee-Carter's.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["FRATNP", "JPN", "USA"], sex="female")
data, models = hmd.select(ages=(0, 100), years=(1960, 2014)), ["code-2.1", "lee-carter"]
measures = ["life_expectancy", "modal_age"]

backtest = jm.backtest(models, data, origins=2004, horizon=10, published=True, poisson_noise=False)
scores = backtest.scores(pooled=True, measures=measures)
print(scores[["model", "measure", "mae", "bias"]].round(2).to_string(index=False))

forecasts = jm.fit(models, data).forecast(to=2060, published=True)
forecasts.plot(measures=measures).savefig("code-2.1-forecasts.png")
forecasts.plot("survival").savefig("code-2.1-survival.png")
