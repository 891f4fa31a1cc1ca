"""Options that several commands share. Each group reaches the command as one argument."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from gtp.cli.console import Console
from gtp.costs.models import LOSS_RULES, MODELS, Model
from gtp.costs.recipes import AnyModel, any_model
from gtp.errors import InputError, count, some
from gtp.io import WEIGHTINGS
from gtp.reconcile.rules import DISTANCE_UNITS, RECIPIENT_RULES, TransferRules

if TYPE_CHECKING:
    from gtp.reconcile.setting import Setting
    from gtp.trees.genes import GeneTrees
    from gtp.trees.species import SpeciesTree

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_SECTIONS = {
    "inputs": "Reading gene trees",
    "model": "Model",
    "rules": "Transfers",
    "console": "Running and output",
}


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
            vars(result)["__click_params__"][-1].section = _SECTIONS.get(name, "Options")
        return result

    return decorate


@dataclass
class GeneInput:
    """The gene trees that the command line names, not yet read."""

    paths: tuple[str, ...]
    options: dict[str, Any]

    def species_tree(self, path: str) -> "SpeciesTree":
        from gtp.io.species import read_species_tree

        return read_species_tree(path, encoding=self.options["encoding"])

    def read(
        self, console: Console, tree: "SpeciesTree | None" = None, model: AnyModel | None = None
    ) -> "GeneTrees":
        """Read the gene trees. Without --species-list, `tree` says which species there are.

        With a `model`, say what was read.
        """
        from gtp.io.genes import read_gene_trees
        from gtp.report.diagnostics import polytomy_warnings
        from gtp.report.summary import describe_input

        options: dict[str, Any] = self.options | {"species": self.options["species"] or tree}
        genes = read_gene_trees(self.paths, jobs=console.jobs, **options)
        console.lap("reading")
        if model:
            console.say(*describe_input(genes), f"Model: {model.describe()}.")
            console.warn(*polytomy_warnings(genes, model))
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
    collapse_below=click.option(
        "--collapse-below",
        metavar="X",
        help="Contract gene tree branches with less support: 0.7 or 70 on either scale, or 80/95 "
        "for IQ-TREE's pairs.",
    ),
    collapse_length=click.option(
        "--collapse-length", type=float, metavar="X", help="Contract those shorter than X."
    ),
    weighting=click.option(
        "--weighting",
        type=click.Choice(WEIGHTINGS),
        default="none",
        show_default=True,
        help="Weigh large families down: to one copy per species, or to the median size.",
    ),
    skip_invalid=click.option(
        "--skip-invalid", is_flag=True, help="List and leave out trees that cannot be used."
    ),
    encoding=click.option(
        "--encoding", metavar="NAME", help="Of input that is not Unicode.  [cp1252, with a warning]"
    ),
)


def _cost_option(event: str, option: str, names: Sequence[str]) -> Decorator:
    kinds = {name: k for name, k in MODELS.items() if option in k.defaults and not k.base}
    defaults = [f"{name}: {kinds[name].defaults[option]}" for name in names if name in kinds]
    return click.option(
        f"--{option}-cost",
        metavar="COST",
        help=f"Cost of a {event}, such as 2, 1.5 or 3/2.  [{', '.join(defaults)}]",
    )


def model_choice(
    names: Sequence[str], custom: bool = False, hidden: Sequence[str] = ()
) -> Decorator:
    """The options for these models, of which the first is the default."""
    listed = [name for name in names if name not in hidden]
    losses = click.option(
        "--losses",
        type=click.Choice(LOSS_RULES),
        default="full",
        show_default=True,
        help="For dl, a species that a family lacks is: lost, if below the family's root (full); "
        "just not sampled (trimmed); or lost anywhere (origin).",
    )
    return bundle(
        "model",
        any_model,
        name=click.option(
            "--model",
            "name",
            type=str if custom else click.Choice(names),
            metavar="NAME",
            default=names[0],
            show_default=True,
            help="; ".join(f"{name}: {MODELS[name].summary}" for name in listed)
            + "; or package.module:name, a cost of your own" * custom
            + ".",
        ),
        dup_cost=_cost_option("duplication", "dup", names),
        transfer_cost=_cost_option("transfer", "transfer", names),
        loss_cost=_cost_option("loss", "loss", names),
        **{"losses": losses} if "dl" in names else {},
    )


model_options = model_choice(list(MODELS))
any_model_options = model_choice(list(MODELS), custom=True)
search_model_options = model_choice(
    list(MODELS), custom=True, hidden=[name for name, kind in MODELS.items() if kind.base]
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


@dataclass
class SpeciesInput:
    """The species trees that the command line names, and how to collapse them."""

    path: str
    length: float | None
    support: str | None

    def settings(
        self,
        inputs: GeneInput,
        model: Model,
        rules: TransferRules,
        console: Console,
        several: bool = False,
    ) -> list["Setting"]:
        """One for each tree. A tree that does not suit the model is refused."""
        from gtp.io.species import read_species_trees
        from gtp.reconcile.setting import Setting
        from gtp.trees.collapse import collapse_species

        collapsing = self.length is not None or self.support is not None
        if collapsing and not model.allows_polytomies:
            raise click.UsageError("to collapse the species tree, give --model dli, dtli or dti")
        encoding, settings = inputs.options["encoding"], []
        for tree in (
            read_species_trees(self.path, encoding) if several else [inputs.species_tree(self.path)]
        ):
            if model.allows_polytomies and tree.unrooted and tree.rooted_tag is None:
                console.say("The species tree's root is taken as written, as a polytomy.")
            if collapsing:
                nodes = len(tree.children)
                tree = collapse_species(tree, length=self.length, support=self.support)
                gone = count(nodes - len(tree.children), "branch", "branches")
                console.say(f"Collapsed {gone} of the species tree.")
            settings.append(Setting(tree, model, rules))
        return settings


def species_options(text: str = "The rooted species tree.") -> Decorator:
    return bundle(
        "species",
        SpeciesInput,
        path=click.option("--species", "path", metavar="TREE", required=True, help=text),
        length=click.option(
            "--collapse-species-length", "length", type=float, metavar="X",
            help="For dli, dtli and dti: contract species branches that are shorter than X.",
        ),
        support=click.option(
            "--collapse-species-support", "support", metavar="X",
            help="Likewise, those with a support below X.",
        ),
    )  # fmt: skip


_output_options: dict[str, Decorator] = {
    "output": click.option("-o", "--output", metavar="DIR", help="Write all result files to DIR."),
    "force": click.option("--force", is_flag=True, help="Replace earlier results in DIR."),
    "as_json": click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    "quiet": click.option("-q", "--quiet", is_flag=True, help="No progress and no summary."),
}
output_options = bundle("console", Console, **_output_options)
_jobs = click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Cores to use.  [all usable ones]"
)
_scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Hand the work to the Dask scheduler at this address."
)
run_options = bundle("console", Console, jobs=_jobs, **_output_options)
cluster_options = bundle("console", Console, jobs=_jobs, scheduler=_scheduler, **_output_options)
long_run_options = bundle(
    "console",
    Console,
    jobs=_jobs,
    scheduler=_scheduler,
    time_limit=click.option(
        "--time-limit",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="Stop cleanly after this long.",
    ),
    resume=click.option("--resume", is_flag=True, help="Go on from the checkpoint in DIR, if any."),
    **_output_options,
)

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="The same seed gives the same result.  [drawn and printed]",
)


def family_numbers(wanted: Sequence[str], names: list[str]) -> set[int]:
    """The families with these names or, failing that, these positions."""
    numbers = set()
    for name in wanted:
        found = [n for n, own in enumerate(names, 1) if own == name]
        if not found and name.isdecimal() and 1 <= int(name) <= len(names):
            found = [int(name)]
        if not found:
            raise InputError(f"--draw: there is no family {some([name], near=names)}")
        numbers.update(found)
    return numbers
