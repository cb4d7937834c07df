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
