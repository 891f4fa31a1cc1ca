"""One run of `gtp search`: its progress, checkpoints and results."""

import math
import time
from contextlib import suppress
from typing import Any

import click

from gtp.cli.console import Console
from gtp.cli.stopping import Stopper
from gtp.costs.recipes import AnyModel, CustomModel
from gtp.errors import InputError, WorkerError
from gtp.report import diagnostics, inference, summary
from gtp.report.folder import ResultFolder
from gtp.search.control import Candidate, Control, Progress, Stopped
from gtp.search.options import Options
from gtp.search.run import Search, SearchResult
from gtp.search.snapshot import restore, snapshot
from gtp.trees.genes import GeneTrees
from gtp.trees.species import SpeciesTree
from gtp.workers import Workers

SO_FAR = "best_so_far.nwk"


class SearchRun:
    def __init__(
        self, genes: GeneTrees, model: AnyModel, options: Options,
        console: Console, folder: ResultFolder | None, workers: Workers,
    ) -> None:  # fmt: skip
        self._genes, self._model, self._options = genes, model, options
        self._console, self._folder, self._workers = console, folder, workers
        self._control = Control(self._report, self._improved, console.deadline)
        self._search = search = Search(genes, model, options, self._control, workers)
        self._checkpoint, saved = console.checkpoint()
        self._complete = bool(saved and saved.get("complete"))
        if saved:
            search.state, search.replicates = restore(saved)
            console.say("Resuming from the checkpoint.")
        if self._complete:  # its results are written again, and must not be cut short
            self._control.deadline = None
        if search.state and isinstance(model, CustomModel):
            tree, cost = search.state.best
            if not math.isclose(search.cost.total(tree), cost, rel_tol=1e-9):
                raise InputError(f"cannot resume: the cost {model.name} has changed")

    def run(self) -> None:
        console, began = self._console, time.monotonic()
        with Stopper(self._control.stop) as stopper:
            with console.progress() as self._draw:
                self._save(now=True)
                result = self._search.run()
            self._complete |= result.finished
            self._save(now=True)
            console.lap("search")
            found = inference.describe_search(result, time.monotonic() - began)
            console.say(*found)
            if result.finished:
                console.warn(*diagnostics.root_warnings(self._genes, result.tree.topology()))
            else:
                cause = "lost its workers" if self._search.failure else stopper.cause
                resume = " --resume goes on from here." * bool(self._folder)
                console.warn(
                    f"Unfinished: the search {cause}. This is the best tree so far.{resume}"
                )
            console.warn(*inference.search_warnings(result))
            record = inference.search_record(self._genes, self._model, result, console.warnings)
            console.say(*summary.describe_outliers(record["outliers"]))
            click.echo(summary.as_json(record) if console.as_json else result.tree.newick())
            if self._folder:
                self._write(self._folder, result, record, found)
        if self._search.failure:
            raise self._search.failure
        if code := stopper.exit_code(at_time_limit=0):
            raise SystemExit(code)

    def _report(self, progress: Progress) -> None:
        cost = "" if progress.cost is None else f", cost {progress.cost:,.10g}"
        self._draw(progress.done, progress.expected, progress.unit + cost)
        self._save()

    def _save(self, now: bool = False) -> None:
        search, done = self._search, {"complete": self._complete}
        if self._checkpoint:
            self._checkpoint.save(lambda: snapshot(search.state, search.replicates) | done, now)

    def _improved(self, best: Candidate) -> None:
        if self._folder:
            tree = SpeciesTree.from_topology(best.tree, self._genes.species)
            with suppress(InputError):  # the checkpoint warns of a full disk
                self._folder.write(SO_FAR, [tree.newick()], result=False)

    def _write(
        self, folder: ResultFolder, result: SearchResult, record: dict[str, Any], found: list[str]
    ) -> None:
        from gtp.reconcile.species import NamedSpecies
        from gtp.report.events import inferred_events
        from gtp.report.methods import methods, search_sentences
        from gtp.report.page import Page

        genes, model, options, tree = self._genes, self._model, self._options, result.best_trees[0]
        for name, lines in inference.result_files(genes, result, record):
            folder.write(name, lines)
        (folder.path / SO_FAR).unlink(missing_ok=True)
        done = search_sentences(record, options.moves, bool(options.groups or options.outgroup))
        page = Page(
            "Species tree by gene tree parsimony", [*summary.describe_input(genes), *found],
            self._console.warnings, genes, NamedSpecies(tree), {},
            summary.family_rows(genes, result.score), methods(genes, model, done),
            *inference.node_supports(result), result.ends,
        )  # fmt: skip
        with suppress(Stopped, WorkerError):
            self._control.stopping |= not result.finished
            page.events, page.highways = inferred_events(
                genes, model, tree, self._workers, self._control.check
            )
        for name, lines in page.files().items():
            folder.write(name, lines)
        self._console.finish()
