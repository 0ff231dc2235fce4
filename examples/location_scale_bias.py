"""Location and scale are estimated more precisely than the classic a and b.

The experiment of Basellini, Canudas-Romo and Lenart (2019), Table 2: take a fit as the truth,
simulate deaths from it, refit, and average each parameter's relative absolute error.
The paper uses Swedish women in 2000: pass a file of Swedish data to do the same.
"""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm

data = jm.read(sys.argv[1:]) if sys.argv[1:] else jm.sample()
data = data.select(sex="female", ages=(30, 110), years=2000)
cells = data.to_frame()
random, simulations = np.random.default_rng(0), 100

errors = {}
for name in ("weibull", "logistic", "gompertz"):
    truth = jm.fit(name, data)
    exposures = np.tile(cells[["exposure"]], simulations)
    deaths = random.poisson(truth.rates()[["rate"]].to_numpy() * exposures)
    # Each simulation takes the place of a year, so that all are fitted in one call.
    refits = jm.fit(name, jm.from_arrays(deaths, exposures, cells["age"], range(simulations)))
    errors[name] = {}
    for classic in (True, False):
        true = truth.parameters(classic=classic).set_index("parameter")["value"]
        for parameter, rows in refits.parameters(classic=classic).groupby("parameter", sort=False):
            errors[name][parameter] = 100 * (rows["value"] / true[parameter] - 1).abs().mean()

print("Mean relative absolute error, in per cent")
print(pd.DataFrame(errors).T.round(3))
