"""The target of a survival model: a time, and whether it ended in an event."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats, Mask
from pdsolvers._validation.arrays import real_array

FORMS = (
    "y must be two columns (time, event), or a structured array with a Boolean field for the event "
    "and another for the time"
)


def check_survival_targets(y: NDArray[Any]) -> tuple[Floats, Mask]:
    """Return the times and the events."""
    if y.dtype.names is None:
        if y.ndim != 2 or y.shape[1] != 2:
            raise ValueError(f"{FORMS}; got the shape {y.shape}.")
        times, events = y.T
    else:
        fields = sorted((y[name] for name in y.dtype.names), key=lambda field: field.dtype == bool)
        if [field.dtype == bool for field in fields] != [False, True] or y.ndim != 1:
            raise ValueError(f"{FORMS}; got the type {y.dtype} and the shape {y.shape}.")
        times, events = fields
    if times.dtype.kind == "m":
        raise ValueError("y has durations. Divide them by a unit, such as np.timedelta64(1, 'D').")
    times, events = real_array(times, "the times in y"), real_array(events, "the events in y")
    if not np.isfinite([times, events]).all():
        raise ValueError(
            "Input y contains NaN or infinity. Drop such rows or give them a sample_weight of 0."
        )
    if wrong := events[(events != 0) & (events != 1)][:1].tolist():
        raise ValueError(
            f"The second column of y must be 1 for an event and 0 for a censored time; got "
            f"{wrong[0]:g}. The order is (time, event)."
        )
    if times.min() < 0:
        raise ValueError(f"The times in y must not be negative; got {times.min():g}.")
    return times, events == 1
