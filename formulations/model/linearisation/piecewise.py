"""x² by its chords between evenly spaced points (the paper's 38 and 46–48)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Chords:
    """x = low + Σ Δ_k and x² ≈ low² + Σ slopes[k] · Δ_k, with the Δ_k in [0, width] and filled in order."""

    low: float
    width: float
    slopes: tuple[float, ...]

    def __call__(self, x: float) -> float:
        filled = (min(max(x - self.low - k * self.width, 0), self.width) for k in range(len(self.slopes)))
        return self.low**2 + sum(slope * part for slope, part in zip(self.slopes, filled, strict=True))

    def inverse(self, square: float) -> float:
        points = self.low + self.width * np.arange(len(self.slopes) + 1)
        return float(np.interp(square, points**2, points))


def piecewise_square(low: float, high: float, segments: int) -> Chords:
    width = (high - low) / segments
    return Chords(low, width, tuple(2 * low + (2 * k + 1) * width for k in range(segments)))


def piecewise_square_error(low: float, high: float, segments: int) -> float:
    """The chords are never below x², and at most this above it, as they are midway along a segment."""
    return ((high - low) / segments) ** 2 / 4
