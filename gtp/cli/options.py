"""Options that several commands share. Each group reaches the command as one argument."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from gtp.cli.console import Console
from gtp.costs.models import LOSS_RULES, MODELS, Model, make_model
from gtp.reconcile.rules import DISTANCE_UNITS, RECIPIENT_RULES, TransferRules

if TYPE_CHECKING:
    from gtp.trees.genes import GeneTrees
    from gtp.trees.species import SpeciesTree

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def bundle(name: str, build: Callable[..., Any], /, **options: Decorator) -> Decorator:
    """Add `options` to a command, which gets `build(**their values)` as the argument `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def bundled(**values: Any) -> Any:
            built = build(**{key: values.pop(key) for key in options})
            return command(**values, **{name: built})

        result: Command = bundled
        for option in reversed(options.values()):
            result = option(result)
        return result

    return decorate


@dataclass
class GeneInput:
    """The gene trees that the command line names, not yet read."""

    paths: tuple[str, ...]
    options: dict[str, Any]

    def species_tree(self, path: str, model: Model | None = None) -> "SpeciesTree":
        """Read a species tree. One that does not suit `model` is refused before any long read."""
        from gtp.io.species import read_species_tree

        tree = read_species_tree(path, encoding=self.options["encoding"])
        if model:
            tree.topology()
        return tree

    def read(
        self, console: Console, tree: "SpeciesTree | None" = None, describe: bool = True
    ) -> "GeneTrees":
        """Read the gene trees. Without --species-list, `tree` says which species there are."""
        from gtp.io.genes import read_gene_trees
        from gtp.report.summary import describe_input

        options: dict[str, Any] = self.options | {"species": self.options["species"] or tree}
        genes = read_gene_trees(self.paths, jobs=console.jobs, **options)
        if describe:
            console.say(*describe_input(genes))
        return genes


def _gene_input(
    paths: tuple[str, ...], rooted: bool, unrooted: bool, species_list: str | None, **options: Any
) -> GeneInput:
    if rooted and unrooted:
        raise click.UsageError("give --rooted or --unrooted, not both")
    return GeneInput(
        paths,
        {"rooted": rooted if rooted or unrooted else None, "species": species_list, **options},
    )


gene_options = bundle(
    "inputs",
    _gene_input,
    paths=click.argument("paths", metavar="GENES...", nargs=-1, required=True),
    rooted=click.option("--rooted", is_flag=True, help="Take every gene tree's root as written."),
    unrooted=click.option(
        "--unrooted",
        is_flag=True,
        help="Score every gene tree at its cheapest root. With neither flag, a tree is unrooted "
        "if it is tagged [&U], or is untagged and its root has three or more children.",
    ),
    mapping=click.option("--map", "mapping", metavar="FILE", help="Gene-to-species table."),
    label_rule=click.option(
        "--label-rule",
        type=click.Choice(["prefix", "suffix", "whole"]),
        help="The species is the text before the first separator, after the last, or all of it.",
    ),
    separator=click.option("--separator", default="_", show_default=True, help="For --label-rule."),
    label_regex=click.option(
        "--label-regex", metavar="RE", help="The species is the first group that RE finds."
    ),
    species_list=click.option(
        "--species-list",
        metavar="FILE",
        help="Species names, or OrthoFinder's SpeciesIDs.txt, to find at either end of labels.",
    ),
    skip_invalid=click.option(
        "--skip-invalid", is_flag=True, help="List and leave out trees that cannot be used."
    ),
    encoding=click.option(
        "--encoding", metavar="NAME", help="Of input that is not Unicode.  [cp1252, with a warning]"
    ),
)


def _cost_option(event: str, option: str) -> Decorator:
    defaults = [
        f"{name}: {k.defaults[option]}" for name, k in MODELS.items() if option in k.defaults
    ]
    return click.option(
        f"--{option}-cost",
        metavar="COST",
        help=f"Cost of a {event}, such as 2, 1.5 or 3/2.  [{', '.join(defaults)}]",
    )


model_options = bundle(
    "model",
    make_model,
    name=click.option(
        "--model",
        "name",
        type=click.Choice(list(MODELS)),
        default="dl",
        show_default=True,
        help="; ".join(f"{name}: {kind.summary}" for name, kind in MODELS.items()) + ".",
    ),
    dup_cost=_cost_option("duplication", "dup"),
    transfer_cost=_cost_option("transfer", "transfer"),
    loss_cost=_cost_option("loss", "loss"),
    losses=click.option(
        "--losses",
        type=click.Choice(LOSS_RULES),
        default="full",
        show_default=True,
        help="For dl, a species that a family lacks is: lost, if below the family's root (full); "
        "just not sampled (trimmed); or lost anywhere (origin).",
    ),
)

transfer_options = bundle(
    "rules",
    TransferRules,
    dated=click.option(
        "--dated",
        is_flag=True,
        help="Transfers only between coexisting species, by the tree's ultrametric lengths.",
    ),
    ages=click.option(
        "--ages", metavar="FILE", help="Like --dated, but by a table of some or all nodes' ages."
    ),
    distance=click.option(
        "--transfer-distance",
        "distance",
        metavar="SPEC",
        help="On top of --transfer-cost: linear:PER_EDGE, threshold:EDGES:EXTRA or "
        "stepped:EDGES:EXTRA.",
    ),
    distance_unit=click.option(
        "--distance-unit",
        type=click.Choice(DISTANCE_UNITS),
        default="edges",
        show_default=True,
        help="How --transfer-distance measures the way from donor to recipient.",
    ),
    recipient=click.option(
        "--recipient",
        type=click.Choice(RECIPIENT_RULES),
        default="free",
        show_default=True,
        help="With dates or distances, a gene may land above its mapping (free), or not (ranger).",
    ),
    transfer_loss=click.option(
        "--transfer-loss",
        is_flag=True,
        help="A gene may be transferred and then lost in the donor.",
    ),
    unsampled=click.option(
        "--unsampled",
        is_flag=True,
        help="Transfers may pass through extinct or unsampled lineages, and so arrive later.",
    ),
)

_output_options: dict[str, Decorator] = {
    "output": click.option("-o", "--output", metavar="DIR", help="Write all result files to DIR."),
    "force": click.option("--force", is_flag=True, help="Replace earlier results in DIR."),
    "as_json": click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    "quiet": click.option("-q", "--quiet", is_flag=True, help="No progress and no summary."),
}
output_options = bundle("console", Console, **_output_options)
run_options = bundle(
    "console",
    Console,
    jobs=click.option(
        "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Threads.  [all usable cores]"
    ),
    **_output_options,
)

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="The same seed gives the same result.  [drawn and printed]",
)
