"""Record the installed jaxmort as a release: `python -m tests.released.record FOLDER`."""

import json
import re
import sys
from pathlib import Path

import numpy as np

import jaxmort as jm
from tests.helpers import first_age, simulated_cohorts
from tests.released import outputs

ROOT = Path(jm.__file__).parents[1]


def sample(age, sex="male", years=(1999, 2012)):
    return jm.sample().select(sex=sex, ages=(age, 98), years=years)


def small_fit(name):
    if name == "c-stad":
        return jm.fit(name, simulated_cohorts())
    standard = np.log(0.005) + np.arange(44) / 10
    model = jm.model(name, **{"standard": standard} if name in ("topals", "brass") else {})
    # These two have no regular maximum in the later Danish years.
    years = (1976, 1989) if name in ("heligman-pollard-4", "rogers-planck") else (1999, 2012)
    return jm.fit(model, sample(first_age(name), None if model.contract.joint else "male", years))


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


def record_manual(folder):
    """Copy the manual's programs, a file for each page, and list the names that it shows."""
    pages = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
    programs = {f"example-{path.stem}.py": path.read_text() for path in ROOT.glob("examples/*.py")}
    for path, text in pages.items():
        place = "" if path.parent == ROOT else f"{path.parent.name}-"
        for language, suffix in (("python", "py"), ("sh", "sh")):
            if blocks := re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL):
                programs[f"{place}{path.stem}.{suffix}"] = "\n".join(blocks)
    (folder / "programs").mkdir()
    for name, code in programs.items():
        (folder / "programs" / f"{name}.txt").write_text(code)
    words = set(re.findall(r"[\w.-]+", " ".join([*pages.values(), *programs.values()])))
    words |= {part for word in words for part in word.split(".")}
    shown = {
        kind: [name for name in names if name in words]
        for kind, names in outputs.public_names().items()
    }
    write_entries(folder / "names.json", shown)


def record(folder):
    def saved(name):
        return jm.load(folder / "fits" / f"{name}.jaxmort")

    (folder / "fits").mkdir(parents=True)
    record_manual(folder)
    forecasts = {}
    for name, fit in fits():
        fit.save(folder / "fits" / f"{name}.jaxmort")
        forecasts[name] = outputs.forecast_numbers(saved(name))
    write_entries(folder / "forecasts.json", forecasts)
    write_entries(folder / "columns.json", outputs.columns(saved))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
