"""STAD: how far Danish adult deaths have shifted, and where they are heading."""

import jaxmort as jm

fit = jm.fit("stad", jm.sample().select(ages=(30, 98)))
effects = fit.decompose(1974, 2012)
print(effects)

forecast = fit.forecast(to=2040)
print(forecast.status().to_string())
forecast.plot("parameters").savefig("stad.png")
