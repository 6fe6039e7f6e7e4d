"""What time series may share without being linked: a course, and the echoes of a covariate."""

import numpy as np
import scipy
from jaxtyping import Float

from dpm_jax.columns.alike.neighbours import Neighbours
from dpm_jax.columns.known import indicators

Covariates = Float[np.ndarray, "n _"]

#: A course gets a mean for each time if each has so many rows, and they are not too many.
_ROWS_A_TIME, _MOST_TIMES = 5, 256
#: The echoes in order of need: a covariate so many steps earlier, or its mean over a fading past.
_ECHOES = (1, 2, 0.7, 3, -1, 4, 5, 0.9, *range(6, 17))
#: All echoes together take one degree of freedom in so many rows. Labels of more levels have none.
_ROWS_AN_ECHO, _MOST_LEVELS = 10, 5


def shared_course(neighbours: Neighbours) -> tuple[Covariates, Covariates]:
    """The smooth and the linear covariates that remove the course which several series follow.

    That course may run by the calendar, or from each series' own start. Centring adds another: the
    extremes of a short persistent series tend to lie at its ends, in every column alike.
    """
    groups, times = neighbours.groups, neighbours.places[:, 0]
    smooth, linear = [np.empty((len(times), 0))], [np.empty((len(times), 0))]
    if len(groups.sizes) > 1:
        first = scipy.ndimage.minimum(times, groups.codes, groups.codes)
        for clock in [times, times - first] if np.ptp(first) else [times]:
            codes = np.unique((clock - clock.min()).astype(np.float32), return_inverse=True)[1]
            if codes.max() < min(len(codes) / _ROWS_A_TIME, _MOST_TIMES):
                linear.append(indicators(codes))
            else:
                smooth.append(clock)
        if neighbours.timeline and np.ptp(groups.sizes):
            linear.append(neighbours.timeline.position**2)
    return np.column_stack(smooth), np.column_stack(linear)


def echoes(neighbours: Neighbours, numbers: Covariates, labels: Covariates) -> Covariates:
    """Earlier values of the covariates, since an effect may last, or come late."""
    codes = (np.unique(own, return_inverse=True)[1] for own in labels.T)
    causes = np.column_stack([numbers, *(indicators(c) for c in codes if c.max() < _MOST_LEVELS)])
    causes = neighbours.groups.centred(causes.T).T
    causes = causes[:, abs(causes).max(axis=0) > 1e-9 * abs(causes).max(initial=0)]
    (n, count), sizes = causes.shape, neighbours.groups.sizes
    first = (sizes.cumsum() - sizes)[neighbours.groups.codes]
    last, rows, each = first + sizes[neighbours.groups.codes] - 1, np.arange(n), [causes[:, :0]]
    for echo in _ECHOES[: min(n // (_ROWS_AN_ECHO * max(count, 1)), sizes.max() // 2)]:
        if isinstance(echo, int):
            each.append(causes[(rows - echo).clip(first, last)])
        else:
            faded = scipy.signal.lfilter([1], [1, -echo], causes, axis=0)
            each.append(faded - (faded - causes)[first] * (echo ** (rows - first))[:, None])
    return np.hstack(each)
