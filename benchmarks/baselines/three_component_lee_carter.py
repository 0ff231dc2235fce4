"""3C-sLC by alternating over alphas, betas and kappas (Basellini 2020, eq. 6.13-6.17)."""

import numpy as np
from scipy import linalg

from benchmarks.baselines.composite import scoring_step
from benchmarks.baselines.splines import deviance


def component_rates(point, ages):
    surfaces = [
        np.exp(own["alpha"][:, None] + np.outer(own["beta"], own["kappa"])) for own in point
    ]
    return [np.pad(each, [(0, ages - len(each)), (0, 0)]) for each in surfaces]


def standardised(own):
    centre, scale = own["kappa"].mean(), own["kappa"].std()
    return {
        "alpha": own["alpha"] + own["beta"] * centre,
        "beta": own["beta"] * scale,
        "kappa": (own["kappa"] - centre) / scale,
    }


class Problem:
    """`layers` are jaxmort's penalties and constraints, so that both minimise the same thing."""

    def __init__(self, deaths, exposures, layers):
        self.deaths, self.exposures, self.layers = deaths.ravel(), exposures.ravel(), layers
        self.ages, self.years = deaths.shape
        self.smooth = [
            {
                name: np.asarray(getattr(layer, name).matrix(getattr(layer, f"{name}_smoothing")))
                + ridge * np.eye(layer.size)
                for name, ridge in zip(
                    ("alpha", "beta"), np.multiply(layer.ridges, (1, self.years)), strict=True
                )
            }
            for layer in layers
        ]

    def rates(self, point):
        return [each.ravel() for each in component_rates(point, self.ages)]

    def penalised_deviance(self, point):
        total = deviance(self.deaths, self.exposures * sum(self.rates(point)))
        for layer, smooth, own in zip(self.layers, self.smooth, point, strict=True):
            total += sum(own[name] @ matrix @ own[name] for name, matrix in smooth.items())
            for name, (rows, least, weight) in layer.shapes.items():
                total += float(weight) * (np.minimum(rows @ own[name] - least, 0) ** 2).sum()
        return total

    def design(self, own, name):
        size = len(own["beta"])
        if name == "kappa":
            return np.kron(np.pad(own["beta"], (0, self.ages - size))[:, None], np.eye(self.years))
        factor = own["kappa"] if name == "beta" else np.ones(self.years)
        return np.kron(np.eye(self.ages, size), factor[:, None])

    def penalty(self, index, own, name):
        """Its matrix and its gradient. That of a kappa holds the mean and the variance."""
        if name == "kappa":
            return 1e6 * (1 + np.outer(own[name], own[name])), np.zeros(self.years)
        matrix, shapes = self.smooth[index][name], self.layers[index].shapes
        if name not in shapes:
            return matrix, matrix @ own[name]
        rows, least, weight = shapes[name]
        slack = rows @ own[name] - least
        broken = rows.T * (float(weight) * (slack < 0))
        return matrix + broken @ rows, matrix @ own[name] + broken @ slack

    def stepped(self, point, name):
        """One scoring step in one triplet, halved until it gains."""
        penalties = [self.penalty(index, own, name) for index, own in enumerate(point)]
        matrices, pulls = zip(*penalties, strict=True)
        step = scoring_step(
            [self.design(own, name) for own in point],
            self.rates(point),
            self.deaths,
            self.exposures,
            linalg.block_diag(*matrices),
            np.concatenate(pulls),
        )
        parts = np.split(step, np.cumsum([len(each) for each in pulls])[:-1])
        before = self.penalised_deviance(point)
        for length in 0.5 ** np.arange(30) / max(1, np.abs(step).max()):
            trial = [
                standardised(own | {name: own[name] + length * part})
                for own, part in zip(point, parts, strict=True)
            ]
            if self.penalised_deviance(trial) < before:
                return trial
        return point

    def sweeps(self, start):
        """The point after each round of the three triplets, without end."""
        point = [standardised({name: np.array(x) for name, x in own.items()}) for own in start]
        while True:
            for name in ("alpha", "beta", "kappa"):
                point = self.stepped(point, name)
            yield point
