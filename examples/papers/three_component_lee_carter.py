"""Camarda and Basellini (2021): 3C-sLC beside the smooth Lee-Carter model.

Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["CHE", "USA"], ages=(0, 100), years=(1960, 2016))
fits = jm.fit(["smooth-lee-carter", "3c-slc"], hmd)
print(fits.summary().to_string(index=False))

forecasts = fits.forecast(to=2050, published=True)
forecasts.plot(measures=["life_expectancy", "e_dagger"]).savefig("3c-slc-forecasts.png")
swiss_men = forecasts.select(population="CHE", sex="male")
swiss_men.plot("trends", ages=[0, 20, 50, 80]).savefig("3c-slc-trends.png")
swiss_men["3c-slc"].plot("components", years=[2017, 2050]).savefig("3c-slc-components.png")
