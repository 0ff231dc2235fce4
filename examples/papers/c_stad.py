"""Basellini, Kjaergaard and Camarda (2020): C-STAD completes the lives of the cohorts to 1970.

The cohorts are read along the diagonals of the period files.
Pass a folder or a zip of the HMD. The figures are written to the current folder.
"""

import sys

import jaxmort as jm

hmd = jm.read(sys.argv[1:]).select(population=["SWE", "DNK"], sex="female", years=(1875, 2015))
fit = jm.fit("c-stad", hmd.to_cohorts().select(ages=(40, 110), cohorts=(1835, 1970)))
fit.plot("distributions", years=[1835, 1905, 1940, 1970]).savefig("c-stad-distributions.png")

completed = fit.forecast(refits=20, paths=20)
completed.plot(levels=[0.8]).savefig("c-stad-cohorts.png")
