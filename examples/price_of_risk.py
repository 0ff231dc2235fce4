"""The market price of longevity risk that three annuity prices imply.

As in Cairns, Blake and Dowd (2006), it is the shift in the mean of the yearly shocks under which
the expected present values are the prices. One number cannot meet three prices exactly, so the
calibration warns, and gives the nearest values.
"""

import jaxmort as jm

data = jm.sample().select(sex="male", ages=(60, 98))
forecast = jm.fit("poisson-lee-carter", data).forecast(to=2075)

# These prices are made up. They are for 1 a year, bought in 2013 at three ages.
prices = {60: 18.9, 65: 15.85, 70: 12.9}
terms = {"measure": "annuity", "interest": 0.02, "quantile": "mean"}
targets = [terms | {"age": age, "cohort": 2013 - age, "value": prices[age]} for age in prices]

result = jm.calibrate(forecast, "drift", targets=targets)
print(result.targets().to_string())
print(result.parameters().to_string())

# The calibrated forecast prices any other contract.
deferred = result.forecast.draws("annuity", age=60, interest=0.02, cohort=1953, deferment=20)
print(f"Deferred from 60 to 80, the annuity costs {deferred['value'].mean():.3f}.")
