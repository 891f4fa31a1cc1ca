"""The models and their event costs. The command line lists them, so this imports no numba."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from gtp.errors import InputError, choice

if TYPE_CHECKING:
    from gtp.costs.protocol import CountingCost
    from gtp.jit import Array
    from gtp.trees.genes import GeneTrees

LOSS_RULES = ("full", "trimmed", "origin")
MAX_EVENT_COST = 1e9

EventCost = float | Fraction | str


class _Kind(NamedTuple):
    summary: str
    cost_class: str
    defaults: Mapping[str, float]  # of the options that the model takes
    loss_rules: bool = False
    base: str | None = None  # the same model without free deep coalescence at polytomies


_MAPPING, _TRANSFERS = "mapping:MappingCost", "dtl.cost:TransferCost"

MODELS = {
    "dl": _Kind("duplications and losses", _MAPPING, {"dup": 1, "loss": 1}, True),
    "dup": _Kind("duplications", _MAPPING, {"dup": 1}),
    "dc": _Kind("deep coalescence", _MAPPING, {}),
    "dtl": _Kind(
        "duplications, transfers and losses", _TRANSFERS, {"dup": 2, "transfer": 3, "loss": 1}
    ),
    "dt": _Kind("duplications and transfers", _TRANSFERS, {"dup": 1, "transfer": 1}),
}
MODELS |= {
    f"{name}i": MODELS[name]._replace(
        summary=f"{name} with lineage sorting at polytomies", base=name
    )
    for name in ("dl", "dtl", "dt")
}
_EVENTS = {"dup": "duplications", "transfer": "transfers", "loss": "losses"}


@dataclass(frozen=True)
class Model:
    """A model with all its costs settled."""

    name: str
    duplication: float
    transfer: float
    loss: float
    losses: str

    @property
    def has_transfers(self) -> bool:
        return "transfer" in MODELS[self.name].defaults

    @property
    def allows_polytomies(self) -> bool:
        return MODELS[self.name].base is not None

    @property
    def base(self) -> "Model":
        """What the model amounts to on a binary species tree."""
        return replace(self, name=MODELS[self.name].base or self.name)

    @property
    def events(self) -> list[str]:
        """The kinds of event that it counts."""
        priced = [_EVENTS[option] for option in MODELS[self.name].defaults] or ["extra_lineages"]
        return priced + ["deep_coalescences"] * self.allows_polytomies

    def cost(self, genes: "GeneTrees", jobs: int | None = None) -> "CountingCost":
        self.require_search()
        module, name = MODELS[self.name].cost_class.split(":")
        return getattr(import_module(f"gtp.costs.{module}"), name)(genes, self, jobs)

    def require_search(self) -> None:
        if self.allows_polytomies:
            raise InputError(
                f"--model {self.name} cannot choose between species trees: it explains conflict "
                "at a polytomy for free, so it favours trees with no resolution. Search with "
                f"--model {self.base.name} or dc, then collapse the doubtful branches in "
                "`gtp reconcile`"
            )

    def price(self, events: Mapping[str, "Array"]) -> "Array":
        """What these numbers of events cost."""
        each = {
            "duplications": self.duplication,
            "transfers": self.transfer,
            "losses": self.loss,
            "extra_lineages": 1.0,
        }
        first, *rest = (each[kind] * number for kind, number in events.items())
        return sum(rest, start=first)

    def describe(self) -> str:
        kind = MODELS[self.name]
        given = {"dup": self.duplication, "transfer": self.transfer, "loss": self.loss}
        details = [f"{option} cost {given[option]:g}" for option in kind.defaults]
        details += [f"{self.losses} losses"] * kind.loss_rules
        return f"{self.name} ({'; '.join(filter(None, [kind.summary, ', '.join(details)]))})"


def make_model(
    name: str = "dl",
    dup_cost: EventCost | None = None,
    transfer_cost: EventCost | None = None,
    loss_cost: EventCost | None = None,
    losses: str | None = None,
) -> Model:
    """Check the options against the model, and fill in its defaults."""
    kind = MODELS[choice("the model", name, MODELS)]
    costs = {}
    for option, given in {"dup": dup_cost, "transfer": transfer_cost, "loss": loss_cost}.items():
        default = kind.defaults.get(option, 0)
        costs[option] = event_cost(default if given is None else given, f"--{option}-cost")
        if costs[option] and option not in kind.defaults:
            users = [other for other in MODELS if option in MODELS[other].defaults]
            raise InputError(
                f"--{option}-cost does not apply to --model {name}"
                + (f"; it does to {', '.join(users)}" if users else "")
            )
    losses = choice("--losses", losses or "full", LOSS_RULES)
    # `dup` counts no losses and `dc` is always trimmed, so for those a rule changes nothing.
    if losses != "full" and not kind.loss_rules and "transfer" in kind.defaults:
        raise InputError(f"--losses {losses} does not apply to --model {name}")
    return Model(
        name, costs["dup"], costs["transfer"], costs["loss"], losses if kind.loss_rules else "full"
    )


def event_cost(given: EventCost, what: str) -> float:
    """A non-negative number, which text may give as a fraction such as 3/2."""
    try:
        top, _, bottom = given.partition("/") if isinstance(given, str) else (given, "", "")
        value = float(top) / float(bottom or 1)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        value = -1.0
    if not 0 <= value <= MAX_EVENT_COST:
        raise InputError(
            f"{what} must be a non-negative number, at most {MAX_EVENT_COST:g}, "
            f"such as 2, 1.5 or 3/2; got {given!r}"
        )
    return value + 0.0


def whole_prices(*prices: float) -> tuple[list[float], int]:
    """The prices times the least factor that makes them all whole, and that factor.

    Sums of whole numbers are exact, and so are their ties. If no factor up to a million will
    do, the prices stay as they are.
    """
    fractions = [Fraction(price).limit_denominator(1_000_000) for price in prices]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    if scale > 1_000_000 or list(map(float, fractions)) != list(prices):
        return list(map(float, prices)), 1
    return [float(fraction * scale) for fraction in fractions], scale
