"""C-STAD: complete the lives of Danish cohorts.

The sample's 39 years hold whole lives only from age 70. With HMD's cohort files, or a longer
period series, pass them as arguments and the table starts at 40.
"""

import sys

import jaxmort as jm

if sys.argv[1:]:
    data = jm.read(sys.argv[1:]).to_cohorts().select(ages=(40, 110), cohorts=(1835, 1970))
else:
    data = jm.sample().select(ages=(70, 98)).to_cohorts().select(cohorts=(1904, 1938))

fit = jm.fit("c-stad", data.select(sex="female"))
print(fit.parameters().query("parameter == 'group'").groupby("value")["cohort"].agg(["min", "max"]))

completed = fit.forecast(refits=16, paths=100)
expectancy = completed.measures().query("measure == 'life_expectancy'")
print(expectancy.tail())
completed.plot().savefig("c_stad.png")
