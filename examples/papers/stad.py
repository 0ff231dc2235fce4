"""Basellini and Camarda (2019): STAD's forecasts of adult women, beside two Lee-Carter variants.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["SWE", "JPN", "FRATNP", "DNK"], sex="female")
data = hmd.select(ages=(30, 110), years=(1980, 2014))
fits = jm.fit([jm.model("stad", steady=False), "lee-miller", "hyndman-ullah"], data)
print(fits.summary().to_string(index=False))
fits["stad"].plot("warp", population="JPN").savefig("stad-warp.png")

forecasts = fits.forecast(to=2040, published=True)
forecasts.plot().savefig("stad-forecasts.png")
forecasts.plot("distributions").savefig("stad-distributions.png")
