"""De Beer and Janssen (2016): CoDe's terms, and how much of the gain since 1950 was delay.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["FRATNP", "JPN", "USA", "DNK"])
fit = jm.fit("code", hmd.select(ages=(0, 100), years=[1950, 2010]))
fit.plot("components", population="FRATNP", years=[1950, 2010]).savefig("code-terms.png")

effects = fit.decompose(1950, 2010)
print(effects.pivot_table("value", ["population", "sex"], "effect", sort=False).round(2))
jm.plot(effects).savefig("code-effects.png")
