import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmort as jm
from jaxmort.report.plots import kinds_of
from jaxmort.results.presenting import as_shown


@pytest.fixture(scope="module")
def fit(denmark):
    return jm.fit("poisson-lee-carter", denmark)


def test_every_kind_of_plot_draws_its_data(fit):
    backtest = jm.backtest("poisson-lee-carter", fit.data, origins=2002, horizon=10)
    for result in (fit, fit.bootstrap(10), fit.forecast(2020), backtest, fit.decompose(1974, 2012)):
        for kind in kinds_of(as_shown(result)):
            figure = jm.plot(result, kind)
            assert isinstance(figure, Figure)
            assert figure.axes[0].has_data(), kind
    female, male = fit.plot("parameters").axes[2].lines
    np.testing.assert_array_equal(male.get_ydata(), fit.estimates[1].parameters["kappa"])
    assert female.get_linestyle() != male.get_linestyle()
    with pytest.raises(jm.JaxmortError, match="Unknown plot"):
        fit.plot("components")


def test_notebook_display_and_xarray(fit):
    assert "<table" in fit._repr_html_()
    rates = jm.to_xarray(fit.rates())["rate"].sel(population="DNK", sex="male")
    np.testing.assert_allclose(rates.transpose("age", "year"), np.exp(fit.estimates[1].log_rates))
    parameters = jm.to_xarray(fit.parameters())
    assert (parameters["beta"].dims[-1], parameters["kappa"].dims[-1]) == ("age", "year")
