"""`--help` in sections, so that a command's own options are not lost among the shared ones."""

import re

import click


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                text = re.sub(r"  \[[\d.<=>x]+\]$|; [\d.<=>x]+(?=\]$)", "", record[1])  # the range
                sections.setdefault(getattr(option, "section", "Options"), []).append(
                    (record[0], text)
                )
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)
