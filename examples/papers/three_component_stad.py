"""Basellini and Camarda (2020): 3C-STAD's components, and its forecast beside three others.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["SWE", "CHE"])
data = hmd.select(ages=(0, 110), years=(1950, 2016))
fits = jm.fit([jm.model("3c-stad", steady=False), "lee-carter", "coda", "hyndman-ullah"], data)
fits["3c-stad"].plot("components", sex="male", years=[1950, 2016]).savefig("3c-stad-components.png")

forecasts = fits.forecast(to=2050, published=True)
forecasts.plot().savefig("3c-stad-forecasts.png")
