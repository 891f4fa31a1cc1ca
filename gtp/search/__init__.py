"""Find species trees: starts, climbs and the ratchet. Costs are known only by protocol."""

from gtp.errors import InputError

STARTS = ("nj", "stepwise", "random")
DEFAULT_RADIUS = 2


def parse_radius(radius: int | str) -> int | None:
    """A positive number, or None for "all"."""
    if radius == "all":
        return None
    if not str(radius).isdecimal() or int(radius) < 1:
        raise InputError(f"--radius must be a positive whole number or 'all', not {radius!r}")
    return int(radius)
