"""Record the installed jaxmort as a release: `python -m tests.released.record FOLDER`."""

import json
import sys
from pathlib import Path

import numpy as np

import jaxmort as jm
from jaxmort.models.laws.whole_life import WholeLife
from tests.models.test_every_model import ADULT_ONLY, simulated_cohorts
from tests.released import outputs, surface


def sample(first_age, sex="male", years=(1999, 2012)):
    return jm.sample().select(sex=sex, ages=(first_age, 98), years=years)


def small_fit(name):
    if name == "c-stad":
        return jm.fit(name, simulated_cohorts())
    standard = np.log(0.005) + np.arange(44) / 10
    model = jm.model(name, **{"standard": standard} if name in ("topals", "brass") else {})
    whole_life = isinstance(model, WholeLife) or model.components
    # These two have no regular maximum in the later Danish years.
    years = (1976, 1989) if name in ("heligman-pollard-4", "rogers-planck") else (1999, 2012)
    first_age = 0 if whole_life else 30 if name in ADULT_ONLY else 55
    return jm.fit(model, sample(first_age, None if model.contract.joint else "male", years))


def fits():
    """Yield a fit of every model, and then the variants that are stored differently."""
    for name in jm.model_names():
        yield name, small_fit(name)
    men, both = sample(55), sample(55, None)
    overdispersed = jm.model("poisson-lee-carter", likelihood="negative-binomial")
    yield "negative-binomial", jm.fit(overdispersed, men)
    yield "standard-as-data", jm.fit(jm.model("topals", standard=sample(55, "female")), men)
    yield "selected-from-joint", jm.fit("li-lee", both).select(sex="male")
    yield "ensemble-of-both-sexes", jm.fit("ensemble", both)
    rates = men.to_frame().eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    yield "rates-alone", jm.fit("lee-carter", jm.from_frame(rates))


def write_entries(path, entries):
    """Write a JSON object with one entry on each line."""
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    def saved(name):
        return jm.load(folder / "fits" / f"{name}.jaxmort")

    (folder / "fits").mkdir(parents=True)
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in surface.lines()))
    forecasts = {}
    for name, fit in fits():
        fit.save(folder / "fits" / f"{name}.jaxmort")
        forecasts[name] = outputs.forecast_numbers(saved(name))
    write_entries(folder / "forecasts.json", forecasts)
    write_entries(folder / "columns.json", outputs.columns(saved))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
