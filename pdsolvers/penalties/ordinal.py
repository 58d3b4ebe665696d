"""Check that the columns of an ordinal chain are the indicators that it takes them for."""

from functools import partial

import numpy as np

from pdsolvers._levels import Chain
from pdsolvers._typing import Floats, Mask
from pdsolvers.penalties.features import Features, Remarks
from pdsolvers.penalties.moments import centred_sums

# What an encoder calls the column of missing values, which belongs in no chain.
MISSING_LEVELS = ("nan", "NaN", "None", "<NA>", "NaT", "null")
POOLED_LEVEL = "infrequent_sklearn"
# Shares of the rows, and ratios of steps, that differ by less are equal. Columns may be float32.
SAME_SHARE, SAME_STEP = 1e-9, 1e-4


def chain_remarks(chain: Chain, features: Features) -> Remarks:
    """Return the warnings about misspelt, dropped or scaled levels.

    Names alone cannot tell an unused level from a dropped one, so this reads the rows.
    """
    assert features.data is not None
    own = [column for column in chain.columns if column is not None]
    unlisted = _other_levels(chain, features) if chain.absent else []
    places = features.resolve(own + unlisted, "graph")
    places = places if features.columns is None else np.searchsorted(features.columns, places)
    order = np.argsort(places)
    statistic = partial(_indicator_sums, order < len(own))
    sums = centred_sums(features.data.take_columns(places[order]), statistic)
    shares, excess, shared, covered = sums[:, np.argsort(order)]
    varying = np.flatnonzero(np.minimum(shares, 1 - shares)[: len(own)] > SAME_SHARE)
    if not len(varying):
        return {}
    # Another level of this variable has rows, and none in common with the listed ones.
    siblings = [j for j in range(len(own), len(places)) if shared[j] < SAME_SHARE < shares[j]]
    texts = [chain.unlisted[unlisted[j - len(own)]] for j in siblings]
    strays = [text for text in texts if text not in MISSING_LEVELS]
    has_blank_rows = covered[0] + shares[siblings].sum() < 1 - SAME_SHARE
    remarks, name, bridged = {}, chain.variable, not chain.absent_is_zero
    # With dropped="zero", the blank rows account for one level without a column.
    if strays and len(chain.absent) > (has_blank_rows and not bridged):
        remarks[f"unmatched levels of {name}"] = _unmatched(chain, strays)
    if bridged and chain.absent and has_blank_rows:
        remarks[f"dropped level of {name}"] = (
            f"Some rows have none of the indicators of {name!r}, whose levels {chain.absent} have "
            "no column. If the encoder dropped one, ordinal_chains bridges it, and nothing fuses "
            "with it. Pass dropped='zero' to ordinal_chains, or encode with drop=None."
        )
    steps = excess[varying] / (shares * (1 - shares))[varying]
    if np.ptp(steps) > SAME_STEP * steps.max():
        remarks[f"scaled levels of {name}"] = (
            f"The indicators of {name!r} are scaled, to steps from {steps.min():.3g} to "
            f"{steps.max():.3g}, so levels that ordinal_chains fuses still have unequal effects. "
            "Scale only the other columns, with a ColumnTransformer."
        )
    return remarks


def _other_levels(chain: Chain, features: Features) -> list[str]:
    """Return the unlisted columns that are fitted, but for products and powers of one of them."""
    names = [
        name
        for name in chain.unlisted
        if not any(sign in " ^" and name[:cut] in chain.unlisted for cut, sign in enumerate(name))
    ]
    if features.columns is None:
        return names
    return [name for name in names if features.positions[name] in features.columns]


def _indicator_sums(listed: Mask, panel: Floats, weights: Floats) -> Floats:
    """Return four weighted sums for each centred column.

    They are the share of rows where it is on, its sum over those, the share where a listed column
    is on too, and the share where any listed column is on.
    """
    on = panel > 0  # above its mean, however it has been scaled
    covered = weights * on[:, listed].any(axis=1)
    total = np.full(len(listed), covered.sum())
    return np.array([weights @ on, weights @ (on * panel), covered @ on, total])


def _unmatched(chain: Chain, strays: list[str]) -> str:
    cure = "Correct the spelling, or list those levels."
    if strays == [POOLED_LEVEL]:
        cure = f"Turn off the encoder's pooling, or list {POOLED_LEVEL!r} in place of those levels."
    return (
        f"ordinal_chains found no column for the levels {chain.absent} of {chain.variable!r}, "
        f"while its columns for {strays} match no level, and so are left out of the chain. {cure}"
    )
