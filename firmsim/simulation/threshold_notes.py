"""What the reader of moments that were cut at a threshold should know."""

from collections.abc import Iterable

from firmsim.messages import warned
from firmsim.moments.accumulation import HomeFirms


def threshold_notes(homes: Iterable[HomeFirms | None], *, has_counts: bool = True) -> list[str]:
    """`has_counts` is false if the data give no number of firms, and so no size of a firm."""
    cut = [home.markets for home in homes if home and home.markets.is_cut.any()]
    if not cut:
        return []
    notes = [
        "The moments leave out sales below the threshold. The reconciliation, outcomes and firm "
        "tables have every sale."
    ]
    caveats = []
    if any(markets.counts_are_shares for markets in cut):
        caveats.append(
            "Goods have a mass of 1, so one good's sales are on the scale of a whole market, and "
            "the threshold was applied to those. For a threshold on real firms' sales, set "
            'population = "finite", with the number of goods as draws.'
        )
    if not has_counts and not all(markets.counts_are_shares for markets in cut):
        caveats.append(
            "With no counts of sellers the number of firms is nominal, and so are the sales that "
            "the threshold cuts. Give a sellers table."
        )
    return notes + warned(caveats)
