"""A jaxmort law and likelihood inside a NumPyro model: Gompertz, with overdispersed deaths."""

import jax
import numpyro
from numpyro import distributions, infer

import jaxmort as jm
from jaxmort import functions

data = jm.sample().select(sex="female", ages=(50, 98), years=2012)
(series,) = data.series


def model():
    parameters = {
        "u": numpyro.sample("u", distributions.Normal(85, 10), sample_shape=(1,)),
        "c": numpyro.sample("c", distributions.LogNormal(2.3, 0.5), sample_shape=(1,)),
    }
    dispersion = numpyro.sample("dispersion", distributions.LogNormal(-5, 2))
    log_rates = functions.log_rates("gompertz", parameters, series.ages)
    cells = functions.negative_binomial_log_likelihood(
        series.deaths, series.exposures, log_rates, dispersion
    )
    numpyro.factor("deaths", cells.sum())


kernel = infer.NUTS(model, init_strategy=infer.init_to_median)
sampler = infer.MCMC(kernel, num_warmup=300, num_samples=500, progress_bar=False)
sampler.run(jax.random.key(0))
sampler.print_summary()
draws = sampler.get_samples()

# The maximum of the same likelihood, for comparison.
fit = jm.fit(jm.model("gompertz", likelihood="negative-binomial"), data)
maximum = fit.parameters().set_index("parameter")["value"]
print(maximum)
