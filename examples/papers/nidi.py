"""De Beer and Janssen (2014): the NIDI model's fit to 1950 and 2009, and what changed.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["FRATNP", "JPN", "USA", "DNK"])
fit = jm.fit("nidi", hmd.select(ages=(0, 100), years=[1950, 2009]))
fit.plot("distributions", sex="female").savefig("nidi-distributions.png")

effects = fit.decompose(1950, 2009)
print(effects.pivot_table("value", ["population", "sex"], "effect", sort=False).round(2))
jm.plot(effects).savefig("nidi-effects.png")
