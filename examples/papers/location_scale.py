"""Basellini, Canudas-Romo and Lenart (2019): which law fits best, and what raised life expectancy.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

LAWS = ["min-gev", "max-gev", "gamma-gompertz", "gompertz", "kannisto", "logistic", "weibull"]

hmd = jm.read(sys.argv[1:])
data = hmd.select(population=["DNK", "JPN", "SWE", "USA"], ages=(30, 110), years=(1960, 2015))
fits = jm.fit(LAWS, data)
ranks = fits.ranks()
print(ranks.to_string(index=False))

fits["min-gev"].plot("parameters", sex="female").savefig("location-scale-parameters.png")
effects = fits["gompertz"].select(sex="female").decompose(1960, 2015, step=5)
jm.plot(effects).savefig("location-scale-effects.png")
