"""From a law to the mean and relative variance of K."""

import contextlib

import numpy as np

from hpchomog.commands.job import QUANTILES, Job
from hpchomog.config.settings import Settings
from hpchomog.inverse.response import grown, observed
from hpchomog.results import ForwardResult
from hpchomog.storage.ledger import Ledger


class Forward(Job):
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        super().__init__(settings, ledger)
        self.x = np.empty(0)
        self.plan = self.response.plan(self.x)
        if settings.realizations:
            self.plan = [effort.with_count(settings.realizations) for effort in self.plan]

    def run(self) -> None:
        target = self.response.default_precision(self.plan, costly=0.05)
        while True:
            relvar = observed(self.response.statistics(0, self.x, self.plan[0], 0))["relvar"]
            if self.settings.realizations or relvar.stderr <= target * relvar.value or abs(relvar.value) < 1e-28:
                break
            error = relvar.stderr / relvar.value if relvar.value > 0 else 1 + target
            self.ledger.progress.label = f"error {error:.2g}, target {target:g}"
            self.plan = grown(self.plan, error, target)
        self.measure_reductions(self.x)

    def result(self, complete: bool = False) -> ForwardResult:
        values, arrays = {}, {"g": QUANTILES, "radii": self.settings.law.radius(QUANTILES)}
        with self.ledger.frozen(), contextlib.suppress(LookupError):
            found = self.response.statistics(0, self.x, self.plan[0], 0)
            values, arrays["permeabilities"] = observed(found), found.samples
        return ForwardResult(
            **self.common(complete, len(arrays.get("permeabilities", ()))),
            mean=values.get("mean"),
            relvar=values.get("relvar"),
            formation_factor=values.get("formation_factor"),
            arrays=arrays,
        )
