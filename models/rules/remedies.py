"""The parts of the method that a study can switch off, to show what each is for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Remedies:
    delay_weights: bool = True
    within_rounds: bool = True
    pooled_lifts: bool = True
    features: bool = True
    interference: bool = True
    bias: bool = True
    free_win_curve: bool = True
    gaps: bool = True
