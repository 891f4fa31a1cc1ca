"""NEXUS trees as Newick text.

DendroPy splits the file into tokens. Its tree builder is not used, because it recurses and
rejects the repeated labels of multi-copy families.
"""

import io
import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

from dendropy.dataio.nexusprocessing import NexusTokenizer
from dendropy.utility.error import DataParseError

from gtp.errors import InputError, show
from gtp.trees.newick import quote


class _Token(NamedTuple):
    text: str
    is_mark: bool  # punctuation, as against a word
    comments: str  # those before it


def nexus_to_newick(text: str, name: str) -> str:
    """The trees of all TREES blocks, with their names, tags and translated labels."""
    trees: list[str] = []
    taxa: list[str] = []
    translation: dict[str, str] = {}
    block, has_sequences = "", False
    for line, (command, *tokens) in _statements(text, name):
        keyword = command.text.lower()
        if keyword in ("begin", "end", "endblock"):
            block = tokens[0].text.lower() if tokens else ""
            has_sequences |= block in ("data", "characters")
            translation = {}
        elif keyword == "taxlabels":
            taxa = [token.text for token in tokens if not token.is_mark]
        elif block == "trees" and keyword == "translate":
            translation = _translation(tokens, f"{name}, line {line}")
        elif block == "trees" and keyword in ("tree", "utree"):
            names = translation or {str(i): t for i, t in enumerate(taxa, 1)} | {t: t for t in taxa}
            where = f"{name}, tree {len(trees) + 1}, line {line}"
            trees.append(_tree(tokens, keyword == "utree", names, where))
    if not trees:
        hint = ", only an alignment; build gene trees from it first" * has_sequences
        raise InputError(f"{name} is a NEXUS file with no trees{hint}")
    if block == "trees":
        logging.getLogger("gtp").warning("%s has no END after its trees; is it truncated?", name)
    return "\n".join(trees)


def _statements(text: str, name: str) -> Iterator[tuple[int, list[_Token]]]:
    """Each statement's line and tokens, its ';' included."""
    # DendroPy would glue the words on both sides of a comment together.
    text = re.sub(r"('[^'\n]*')|(\[[^\[\]]*)\]", lambda m: m[1] or m[2] + "] ", text)
    tokenizer = NexusTokenizer(io.StringIO(text), preserve_unquoted_underscores=True)
    tokenizer.captured_delimiters = set("(),;:=")
    tokenizer.quote_chars = set("'\"")
    statement: list[_Token] = []
    line = 1
    try:
        tokenizer.next_token()  # the word #NEXUS
        while (word := tokenizer.next_token()) is not None:
            line = line if statement else tokenizer.token_line_num
            is_mark = not tokenizer.is_token_quoted and word in tokenizer.captured_delimiters
            comments = tokenizer.pull_captured_comments() or ()
            statement.append(_Token(word, is_mark, "".join(f"[{c}]" for c in comments)))
            if is_mark and word == ";":
                yield line, [token for token in statement if token.text != "*"]
                statement = []
    except (DataParseError, RecursionError) as error:
        raise InputError(f"{name}, line {line}: {getattr(error, 'message', error)}") from None
    if statement and statement[0].text.lower() not in ("end", "endblock"):
        raise InputError(f"{name}, line {line}: the statement has no ';'; is the file truncated?")


def _translation(tokens: list[_Token], where: str) -> dict[str, str]:
    table: dict[str, str] = {}
    entry: list[str] = []
    for token in tokens:
        if not token.is_mark:
            entry.append(token.text)
        elif entry:
            if len(entry) != 2 or table.setdefault(entry[0], entry[1]) != entry[1]:
                raise InputError(
                    f"{where}: bad entry {show(' '.join(entry))} in the TRANSLATE table"
                )
            entry = []
    return {label: label for label in table.values()} | table


def _tree(tokens: list[_Token], unrooted: bool, names: dict[str, str], where: str) -> str:
    equals = next((i for i, t in enumerate(tokens) if t.is_mark and t.text == "="), None)
    if equals is None or len(tokens) < equals + 3:
        raise InputError(f"{where}: expected `TREE name = (...);`")
    title = " ".join(token.text for token in tokens[:equals])
    tags = "".join(token.comments for token in tokens[: equals + 2])
    tags = "".join(re.findall(r"\[&[^\[\]]*\]", tags)) + "[&U]" * unrooted
    pieces = [f"{quote(title)}: {tags}" if title else tags]
    before = "("
    for at, token in enumerate(tokens[equals + 1 :]):
        comments = token.comments if at else ""
        if token.is_mark:
            pieces.append(comments + token.text)
        elif before in ("(", ","):
            if names and token.text not in names and token.text.isdigit():
                raise InputError(f"{where}: the file has no taxon number {token.text}")
            pieces.append(_word(names.get(token.text, token.text), where) + comments)
        else:  # two words in a row stay apart, for the scanner to refuse
            pieces.append(
                " " + (token.text if before == ":" else _word(token.text, where)) + comments
            )
        before = token.text if token.is_mark else ""
    return "".join(pieces)


def _word(text: str, where: str) -> str:
    if "\n" in text:
        raise InputError(f"{where}: the quoted label {show(text)} is not closed on its line")
    return "'" + text.replace("'", "''") + "'"
