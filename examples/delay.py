"""How much of the gain in life expectancy was delay?

Pass a folder or zip of the HMD to answer it for every population with data for both years.
"""

import sys

import jaxmort as jm

data, start, end = (
    (jm.read(sys.argv[1:]), 1970, 2010) if sys.argv[1:] else (jm.sample(), 1974, 2012)
)
fit = jm.fit("code", data.select(ages=(0, 98), years=[start, end]))
table = fit.decompose(start, end).dropna()

effects = table.pivot_table("value", ["population", "sex"], "effect", sort=False)
effects["total"] = effects.sum(axis=1)
print(effects.round(2).to_string())
share = effects["delay"].sum() / effects["total"].sum()
print(f"Delay accounts for {share:.0%} of the gain from {start} to {end}.")
jm.plot(table).savefig("delay.png")
