"""One run of `gtp reconcile`: its progress, checkpoints and results."""

import json
import math
from contextlib import suppress
from typing import Any

import click

from gtp.cli.console import Console
from gtp.cli.stopping import Stopper
from gtp.costs.scoring import tidy
from gtp.errors import InputError
from gtp.reconcile.highways import Highway, find_highways
from gtp.report import summary, tables
from gtp.report.folder import ResultFolder
from gtp.report.histories.batches import Order
from gtp.report.histories.ledger import Ledger
from gtp.search.control import Control, Stopped
from gtp.trees.genes import GeneTrees
from gtp.workers import Workers

_NO_RESULT_YET = 3  # the exit code at the time limit


class ReconcileRun:
    def __init__(
        self, genes: GeneTrees, order: Order, console: Console, folder: ResultFolder | None
    ) -> None:
        self._genes, self._order, self._console, self._folder = genes, order, console, folder
        self._ledger = Ledger(order, folder)
        self._checkpoint, self._saved = console.checkpoint()

    def run(self, workers: Workers, highway_threshold: float) -> None:
        console, ledger, setting = self._console, self._ledger, self._order.setting
        if self._folder and self._saved and self._saved.get("complete"):
            console.say("The run had already finished.")
            try:
                self._print(json.loads((self._folder.path / "summary.json").read_bytes()))
            except FileNotFoundError as error:
                raise InputError(f"cannot resume: {error.filename} is gone; give --force") from None
            return
        if self._saved:
            ledger.restore(self._saved)
            console.say(f"Resuming after {summary.families(len(ledger.rows))}.")
        self._reconcile(workers)
        console.lap("reconciling")

        rows, model = ledger.rows, setting.model
        cost = tidy(math.fsum(row["cost"] for row in rows))
        events = {
            kind: sum(row[kind] for row in rows)
            for kind in rows[0]
            if kind in {*model.events, "losses"}
        }
        highways = find_highways(ledger.totals.expected, setting, highway_threshold)
        record = summary.totals(self._genes, model, cost, events)
        if (extras := self._order.extras) and extras.samples:
            record["seed"] = extras.seed
        record |= {"highways": [way._asdict() for way in highways]} if model.has_transfers else {}
        record["per_family"] = rows
        found = [summary.describe_cost(cost, events), *summary.describe_optima(rows)]
        found += summary.describe_highways(highways)
        console.say(*found, *[f"Samples: seed {record.get('seed')}."] * ("seed" in record))
        if untimed := sum(not row.get("time_consistent", True) for row in rows):
            console.warn(
                f"For {summary.families(untimed)}, no optimal history was found whose transfers "
                "can be ordered in time; see the column time_consistent."
            )
        if self._checkpoint:
            ledger.publish(
                highways, {"summary.json": [summary.as_json(record)], **self._page(found, highways)}
            )
            console.finish()
            self._checkpoint.save(lambda: {"complete": True}, now=True)
            ledger.close()
        self._print(record)

    def _reconcile(self, workers: Workers) -> None:
        control, ledger, total = (
            Control(deadline=self._console.deadline),
            self._ledger,
            len(self._genes),
        )

        def save(now: bool) -> None:
            if self._checkpoint:
                self._checkpoint.save(ledger.snapshot, now)

        def done() -> None:
            draw(len(ledger.rows), total, "families")
            save(now=False)

        with Stopper(control.stop) as stopper, self._console.progress() as draw:
            save(now=True)
            with suppress(Stopped):
                ledger.run(self._genes, workers, control.check, done)
            save(now=True)
        if len(ledger.rows) < total:
            how = "--resume goes on from here" if self._folder else "with -o it could be resumed"
            self._console.warn(
                f"Unfinished: the run {stopper.cause} after {len(ledger.rows):,} of "
                f"{summary.families(total)}; {how}."
            )
            raise SystemExit(stopper.exit_code(_NO_RESULT_YET))

    def _page(self, found: list[str], highways: list[Highway]) -> dict[str, list[str]]:
        from gtp.report.events import by_node
        from gtp.report.methods import methods, reconcile_sentences
        from gtp.report.page import Page
        from gtp.trees.supports import is_support

        genes, setting = self._genes, self._order.setting
        tree, model = setting.species.tree, setting.model
        labels = zip(tree.labels, tree.children, strict=True)
        return Page(
            "Gene family histories", [*summary.describe_input(genes), *found],
            self._console.warnings, genes, setting.species,
            by_node(self._ledger.totals.branch_rows(setting), setting.species), self._ledger.rows,
            methods(genes, model, reconcile_sentences(model, setting.rules)),
            [label if inner and is_support(label) else "" for label, inner in labels],
            "support, as given", highways=highways,
        ).files()  # fmt: skip

    def _print(self, record: dict[str, Any]) -> None:
        as_json = self._console.as_json
        click.echo(
            summary.as_json(record) if as_json else "\n".join(tables.table(record["per_family"]))
        )
