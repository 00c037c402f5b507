"""Random draws for compiled loops, from one stream for each row.

A stream is a counter in an array of one, which SplitMix64 turns into bits. So a context's draws
depend on its seed alone, whichever others share its call. Numba's own generator is three times
slower in the Gibbs sampler, and NumPy's cannot be seeded inside a compiled loop.
"""

import math
from typing import Any

import numpy as np

from .compiling import compiled
from .hashing import mix, mix_one

_FEW_TRIALS = 16
"""Up to here, a uniform for each trial is quicker than a search of the distribution."""
_LAYERS, _TAIL_START, _LAYER_AREA = 256, 3.6541528853610088, 0.00492867323399
"""Marsaglia and Tsang's ziggurat covers the normal density with layers of equal area."""


def _layer_widths() -> np.ndarray:
    widths = [_LAYER_AREA / math.exp(-(_TAIL_START**2) / 2), _TAIL_START]
    while len(widths) < _LAYERS:
        height = _LAYER_AREA / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


def streams_of(seeds: Any) -> np.ndarray:
    """[row, 1]: a stream for each seed."""
    return mix(np.array(seeds, np.uint64).reshape(-1, 1))


def spawn(streams: np.ndarray, count: int) -> np.ndarray:
    """[row, count, 1]: streams apart from each row's own. How far one is drawn moves no other."""
    return mix(streams + np.arange(1, count + 1, dtype=np.uint64))[..., None]


def uniforms(streams: np.ndarray, *shape: int) -> np.ndarray:
    """[row, *shape], each row from its own stream."""
    drawn = np.empty((len(streams), math.prod(shape)))
    _fill_uniforms(streams, drawn)
    return drawn.reshape(-1, *shape)


def normals(streams: np.ndarray, *shape: int) -> np.ndarray:
    drawn = np.empty((len(streams), math.prod(shape)))
    _fill_normals(streams, drawn)
    return drawn.reshape(-1, *shape)


def gammas(streams: np.ndarray, shapes: np.ndarray, count: int) -> np.ndarray:
    """[row, any, draw], for `shapes` [row, any]."""
    drawn = np.empty((*shapes.shape, count))
    _fill_gammas(streams, np.array(shapes, float), drawn)
    return drawn


@compiled
def uniform(stream: np.ndarray) -> float:
    """Never 0 or 1."""
    return (np.int64(_bits(stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled
def normal(stream: np.ndarray) -> float:
    while True:
        bits = _bits(stream)
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = np.int64(bits) * 2.0**-63 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log(uniform(stream)) / _TAIL_START
            if -2 * math.log(uniform(stream)) > beyond * beyond:
                return math.copysign(_TAIL_START + beyond, x)
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-x * x / 2):
            return x


@compiled
def gamma(stream: np.ndarray, shape: float) -> float:
    """Of rate 1, by Marsaglia and Tsang's method. A shape that is no positive number gives NaN."""
    if not 0 < shape < math.inf:
        return math.nan
    centre = shape + (shape < 1) - 1 / 3
    step = 1 / math.sqrt(9 * centre)
    while True:
        x, u = normal(stream), uniform(stream)
        cube = (1 + step * x) ** 3
        if cube > 0 and (
            u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube * (1.0 if shape >= 1 else uniform(stream) ** (1 / shape))


@compiled
def binomial(stream: np.ndarray, trials: float, chance: float) -> float:
    """Exact where few successes or few failures are due, and normal elsewhere: bounded work."""
    drawn, rare = 0.0, min(chance, 1 - chance)
    if trials <= _FEW_TRIALS:
        for _ in range(int(trials)):
            drawn += uniform(stream) < chance
        return drawn
    if trials * rare > 8:
        spread = math.sqrt(trials * rare * (1 - rare))
        drawn = min(max(np.rint(trials * rare + spread * normal(stream)), 0.0), trials)
    elif rare > 0:
        left, mass = uniform(stream), math.exp(trials * math.log1p(-rare))
        while left > mass and drawn < min(trials, 64.0):
            left -= mass
            drawn += 1
            mass *= rare / (1 - rare) * (trials - drawn + 1) / drawn
    return drawn if rare == chance else trials - drawn


@compiled
def _bits(stream: np.ndarray) -> Any:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return mix_one(stream[0])


@compiled
def _fill_uniforms(streams: np.ndarray, drawn: np.ndarray) -> None:
    for row in range(len(drawn)):
        stream = streams[row]
        for draw in range(drawn.shape[1]):
            drawn[row, draw] = uniform(stream)


@compiled
def _fill_normals(streams: np.ndarray, drawn: np.ndarray) -> None:
    for row in range(len(drawn)):
        stream = streams[row]
        for draw in range(drawn.shape[1]):
            drawn[row, draw] = normal(stream)


@compiled
def _fill_gammas(streams: np.ndarray, shapes: np.ndarray, drawn: np.ndarray) -> None:
    for row in range(len(drawn)):
        stream = streams[row]
        for column in range(drawn.shape[1]):
            for draw in range(drawn.shape[2]):
                drawn[row, column, draw] = gamma(stream, shapes[row, column])
