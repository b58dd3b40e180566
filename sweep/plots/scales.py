"""The colours of a heat map: of a linear scale and some logarithmic ones, that which shows most."""

import matplotlib as mpl
import numpy as np
from matplotlib import colors

# A logarithmic scale spans at most one of these ratios.
_SPANS = (1e2, 1e4, 1e8, 1e16)
_LEAST_SPAN = 10
_SHADES = 12


def _variety(norm: colors.Normalize, values: np.ndarray) -> float:
    """The entropy of the shades that these values get: low if most of them look alike."""
    shares = np.asarray(norm(np.clip(values, norm.vmin, norm.vmax)))
    counts = np.histogram(shares, _SHADES, (-1e-9, 1 + 1e-9))[0]
    used = counts[counts > 0] / len(values)
    return float(-(used * np.log(used)).sum())


def of(values: np.ndarray) -> tuple[mpl.cm.ScalarMappable, str]:
    """The colours, and which end of the bar is open."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    reach = max(-low, high)
    if min(-low, high) > 1e-6 * reach:
        # No white in the middle: that is the colour of pending points.
        both = colors.LinearSegmentedColormap.from_list("signs", ["#08467F", "#F0EBC8", "#A05A00"])
        return mpl.cm.ScalarMappable(colors.Normalize(-reach, reach), both), "neither"
    if high - low <= 1e-9 * reach:
        low, high = low - (reach or 1) / 10, high + (reach or 1) / 10
    norms = [colors.Normalize(low, high)]
    least = finite[finite > 0].min(initial=high)
    if low >= 0 and high > _LEAST_SPAN * least:
        norms += [colors.LogNorm(max(least, high / span), high) for span in _SPANS]
    sample = finite[:: len(finite) // 20_000 + 1]
    norm = max(norms, key=lambda own: _variety(own, sample)) if len(norms) > 1 else norms[0]
    return mpl.cm.ScalarMappable(norm, "viridis"), "min" if low < (norm.vmin or 0) else "neither"
