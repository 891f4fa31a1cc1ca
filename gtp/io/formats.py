"""Load tree files as Newick text."""

from collections.abc import Iterable

from gtp.io.newick import Source
from gtp.io.text import MAX_BYTES, PathLike, display_name, family_name, list_files, read_bytes


def load_sources(paths: Iterable[PathLike]) -> list[Source]:
    sources, room = [], MAX_BYTES
    for path in list_files(paths):
        sources.append(Source(display_name(path), family_name(path), read_bytes(path, room=room)))
        room -= len(sources[-1].data)
    return sources
