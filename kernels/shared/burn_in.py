"""What the models with a burn-in share: it follows from their rates unless the user sets it."""

from collections.abc import Callable
from typing import Any

from ecosweep.kernels import Change


def refuse_long_burn_in(length: float, limit: float) -> None:
    """For an unset `burn_in`, so that nobody waits for hours without having asked to."""
    if length > limit:
        raise ValueError(
            f"at these rates the community needs a burn-in of about {length:.3g} to settle, which "
            f"is very long: set burn_in = {length:.0f} to wait for that, or less for a transient"
        )


def refuse_early_window(burn_in: float, parent_end: float) -> None:
    """For a branch, whose means must describe only what happens after its parent's end."""
    if burn_in < parent_end:
        raise ValueError(
            f"a branch keeps its parent's clock, and its window cannot begin at {burn_in:.15g}, "
            f"before the parent's end: set burn_in to at least {parent_end:.15g}"
        )


def burn_in_corrected(
    version: int, lengthened: Callable[[Any], bool], recorded: int | None = None
) -> Change:
    """`recorded` is the fixed default that older stores hold in place of an unset `burn_in`."""
    return Change(
        version,
        "an unset burn_in was too short for these rates, so that runs could measure a transient.",
        same_distribution=False,
        affects=lambda params: params.burn_in is None and lengthened(params),
        old_defaults={"burn_in": recorded},
    )
