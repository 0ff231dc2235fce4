"""Where each model's class is. The models that combine others are added in `registry`."""

import importlib
from collections.abc import Mapping

from jaxmort.core.model import Model
from jaxmort.errors import require_choice

# The classes are imported on demand, so that a run pays only for the families that it uses.
SINGLE_MODELS = {
    "gompertz": "laws.location_scale.Gompertz",
    "gamma-gompertz": "laws.shaped.GammaGompertz",
    "kannisto": "laws.location_scale.Kannisto",
    "logistic": "laws.location_scale.Logistic",
    "normal": "laws.location_scale.Normal",
    "smallest-extreme-value": "laws.location_scale.SmallestExtremeValue",
    "largest-extreme-value": "laws.location_scale.LargestExtremeValue",
    "weibull": "laws.location_scale.Weibull",
    "log-logistic": "laws.location_scale.LogLogistic",
    "log-normal": "laws.location_scale.LogNormal",
    "min-gev": "laws.shaped.MinGEV",
    "max-gev": "laws.shaped.MaxGEV",
    "makeham": "laws.makeham.Makeham",
    "gamma-gompertz-makeham": "laws.makeham.GammaGompertzMakeham",
    "beard": "laws.logistic_laws.Beard",
    "perks": "laws.logistic_laws.Perks",
    "kannisto-makeham": "laws.logistic_laws.KannistoMakeham",
    "siler": "laws.whole_life.Siler",
    "thiele": "laws.whole_life.Thiele",
    "heligman-pollard": "laws.heligman_pollard.HeligmanPollard",
    "kostaki": "laws.heligman_pollard.Kostaki",
    "heligman-pollard-2": "laws.heligman_pollard.HeligmanPollard2",
    "heligman-pollard-3": "laws.heligman_pollard.HeligmanPollard3",
    "heligman-pollard-4": "laws.heligman_pollard.HeligmanPollard4",
    "rogers-planck": "laws.mixtures.RogersPlanck",
    "carriere": "laws.mixtures.Carriere",
    "nidi": "delay.nidi.NIDI",
    "code": "delay.code.CoDe",
    "code-2.1": "delay.code21.CoDe21",
    "p-spline": "smoothing.p_spline.PSpline",
    "p-spline-2d": "smoothing.p_spline_2d.PSpline2D",
    "lee-carter": "lee_carter.classic.LeeCarter",
    "lee-miller": "lee_carter.classic.LeeMiller",
    "booth-maindonald-smith": "lee_carter.classic.BoothMaindonaldSmith",
    "poisson-lee-carter": "lee_carter.poisson.PoissonLeeCarter",
    "smooth-lee-carter": "lee_carter.smooth.SmoothLeeCarter",
    "hyndman-ullah": "lee_carter.hyndman_ullah.HyndmanUllah",
    "coda": "lee_carter.coda.CoDa",
    "apc": "age_period_cohort.presets.APC",
    "cbd": "age_period_cohort.presets.CBD",
    "m6": "age_period_cohort.presets.M6",
    "m7": "age_period_cohort.presets.M7",
    "m8": "age_period_cohort.presets.M8",
    "plat": "age_period_cohort.presets.Plat",
    "renshaw-haberman": "age_period_cohort.presets.RenshawHaberman",
    "apci": "age_period_cohort.presets.APCI",
    "stad": "stad.period.STAD",
    "c-stad": "stad.cohort.CSTAD",
    "sse": "smoothing.sse.SSE",
    "3c-stad": "stad.three_component.ThreeComponentSTAD",
    "3c-slc": "lee_carter.three_component.ThreeComponentLeeCarter",
}


def model_class(name: str, paths: Mapping[str, str]) -> type[Model]:
    require_choice("model", name, paths)
    module, _, attribute = paths[name].rpartition(".")
    return getattr(importlib.import_module(f"jaxmort.models.{module}"), attribute)
