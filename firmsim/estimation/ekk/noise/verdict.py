"""A test of fit, as either fit reports it."""

from typing import NamedTuple

from firmsim.estimation.core.remarks import Remarks

_LEVEL = 1e-3


class FitTest(NamedTuple):
    statistic: float
    expected: float  # the statistic's mean, if the model is true
    p_value: float

    def measures(self) -> dict[str, float]:
        """Its entries in a result's `fit`. With nothing left over to test there are none."""
        if not self.expected > 0:
            return {}
        return {
            "fit_statistic": self.statistic,
            "fit_expected": float(self.expected),
            "fit_p_value": self.p_value,
        }

    def warn_if_rejected(self, remarks: Remarks, advice: str) -> None:
        if self.p_value < _LEVEL:
            chance = f"p = {self.p_value:.1g}" if self.p_value > 1e-9 else "p < 1e-09"
            remarks.warn(
                f"The test of fit rejects the model ({chance}): its statistic is "
                f"{self.statistic / self.expected:.1f} times what noise alone would cause, so the "
                f"model misses something in these data. {advice}"
            )
