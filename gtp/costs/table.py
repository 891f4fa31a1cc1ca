"""All families as one weighted table of species sets.

A gene node's share of the path length depends only on its set of species, its *cluster*. It
can be a speciation only if its children's clusters are disjoint, a *split*. Families repeat
both, so the table is several times smaller than the trees.
"""

import functools
from typing import NamedTuple

import numpy as np

from gtp.costs.families import Prices
from gtp.jit import Array, helper, i64, kernel, lowest_bit, u32
from gtp.trees.forest import offsets_of
from gtp.trees.lca import Index, lca
from gtp.trees.shapes import MAX_PENDING, Shapes


class Table(NamedTuple):
    """Rows 0..n-1 are the single species. Every later row is the union of two earlier ones."""

    parts: Array  # the two rows that a row joins
    path: Array  # cost per unit of depth of the row's mapping, on the whole species tree
    split: Array  # cost if the row is a speciation; 0 unless its parts are disjoint
    # The rows that hold each species, as the non-zero words of a set of bits.
    holder_offsets: Array
    holder_words: Array
    holder_bits: Array


class Groups(NamedTuple):
    """For trimmed costs: the path terms, kept apart for families with different species."""

    whole: Array  # the row of each group's whole set of species
    offsets: Array  # a group's entries in `rows` and `path`
    rows: Array
    path: Array
    fork_offsets: Array  # room for the forks of each group's trimmed tree


class _Rows(NamedTuple):
    """The table while it is built, with a hash table that finds a row by its 128-bit key."""

    parts: Array
    keys: Array
    slots: Array


class Merged(NamedTuple):
    """A table with no weights yet, and where each gene node's weight goes."""

    table: Table
    groups: Groups
    shapes: Shapes
    places: Array  # by gene node: its row, its split's row or 0, and its entry in the groups


def merge_families(shapes: Shapes, species: int, prices: Prices) -> Merged:
    """Merge rooted families in O(m * species / 64) for m nodes in all."""
    nodes = len(shapes.gap)
    room = species + nodes  # an inner node, half of all nodes, adds at most two rows
    rows = _Rows(
        np.empty((room, 2), np.uint32),
        np.empty((room, 2), np.int64),
        np.zeros(1 << (room + room // 4).bit_length(), np.int32),
    )
    rows.keys[:species] = _species_keys(species)
    places = np.zeros((3, nodes), np.uint32)
    pending = np.empty((MAX_PENDING, (species + 63) // 64), np.int64)
    size = _merge(shapes, species, prices.speciation != 0, pending, rows, places)

    # The groups are empty unless the cost is trimmed.
    whole = places[0, shapes.offsets[1:] - 1] if prices.trimmed and prices.path else places[0, :0]
    groups = Groups(
        np.empty_like(whole), np.zeros(len(whole) + 1, np.int64),
        np.empty(nodes if len(whole) else 0, np.uint32), np.empty(0),
        np.zeros(len(whole) + 1, np.int64),
    )  # fmt: skip
    if len(whole):
        made = _group(
            shapes, species, places, np.argsort(whole, kind="stable"), np.full(size, -1), groups
        )
        groups = Groups(
            groups.whole[:made], groups.offsets[: made + 1],
            groups.rows[: groups.offsets[made]].copy(), groups.path,
            groups.fork_offsets[: made + 1],
        )  # fmt: skip
    parts = rows.parts[:size].copy()
    table = Table(parts, np.empty(0), np.empty(0), *_holders(parts, species))
    return Merged(table, groups, shapes, places)


def weighed(merged: Merged, weights: Array, prices: Prices) -> tuple[Table, Groups]:
    """In one pass over the gene nodes."""
    rows, entries = len(merged.table.parts), len(merged.groups.rows)
    table = merged.table._replace(path=np.zeros(rows), split=np.zeros(rows))
    groups = merged.groups._replace(path=np.zeros(entries))
    path, places = (groups.path, merged.places[2]) if entries else (table.path, merged.places[0])
    _weigh(merged.shapes, weights, prices, places, merged.places[1], path, table.split)
    table.split[0] = 0
    return table, groups


@kernel
def _weigh(
    shapes: Shapes, weights: Array, prices: Prices,
    path_of: Array, split_of: Array, path: Array, split: Array,
) -> None:  # fmt: skip
    """The path length telescopes: leaves add their depth, inner nodes subtract theirs."""
    for family in range(len(weights)):
        step, root = weights[family] * prices.path, shapes.offsets[family + 1] - 1
        for node in range(u32(shapes.offsets[family]), u32(root + 1)):
            path[path_of[node]] += step * (1 - 2 * (shapes.gap[node] != 0))
            split[split_of[node]] += weights[family] * prices.speciation
        path[path_of[root]] -= step * (not prices.from_origin)


@kernel
def table_cost(table: Table, index: Index, mapping: Array) -> float:
    """The sum of all rows' path and split costs, in O(rows). `mapping` is scratch space."""
    species, cost = len(table.holder_offsets) - 1, 0.0
    for row in range(len(mapping)):
        node = row
        if row >= species:
            a, b = mapping[table.parts[row, 0]], mapping[table.parts[row, 1]]
            node = lca(index, a, b)
            cost += table.split[row] * ((node != a) & (node != b))
        mapping[row] = node
        cost += table.path[row] * index.depth[node]
    return cost


@functools.lru_cache(maxsize=8)
def _species_keys(species: int) -> Array:
    """A cluster's key is the XOR of these. Two clusters share one with probability 2^-128."""
    return np.random.default_rng(0).bit_generator.random_raw((species, 2)).view(np.int64)


@kernel
def _merge(
    shapes: Shapes, species: int, with_splits: bool, pending: Array, rows: _Rows, places: Array
) -> int:
    """Fill the rows and return their number. `pending` holds unjoined subtrees' species bits."""
    size, keys, row_of = species, rows.keys, places[0]
    for family in range(len(shapes.offsets) - 1):
        waiting, root = 0, shapes.offsets[family + 1] - 1
        for node in range(shapes.offsets[family], root + 1):
            row = i64(shapes.species[node])
            if row >= 0:
                for word in range(pending.shape[1]):
                    pending[waiting, word] = 0
                pending[waiting, row >> 6] = 1 << (row & 63)
                waiting += 1
            else:
                a, b = i64(row_of[node - shapes.gap[node]]), i64(row_of[node - 1])
                a, b = min(a, b), max(a, b)
                low, high = keys[a, 0] ^ keys[b, 0], keys[a, 1] ^ keys[b, 1]
                disjoint = True
                waiting -= 1
                for word in range(pending.shape[1]):
                    shared = pending[waiting - 1, word] & pending[waiting, word]
                    pending[waiting - 1, word] |= pending[waiting, word]
                    while shared:  # the XOR cancelled the species that both sides have
                        again = 64 * word + lowest_bit(shared)
                        low, high = low ^ keys[again, 0], high ^ keys[again, 1]
                        shared &= shared - 1
                        disjoint = False
                row = a if a == b else _find_or_add(rows, size, low, high, a, b)
                size += row == size
                if disjoint and with_splits:
                    split = row
                    if rows.parts[row, 0] != a or rows.parts[row, 1] != b:
                        # The same cluster, divided in another way, needs a row of its own.
                        split = _find_or_add(rows, size, low + keys[a, 1], high + keys[a, 0], a, b)
                        size += split == size
                    places[1, node] = split
            row_of[node] = row
    return size


@helper
def _find_or_add(rows: _Rows, size: int, low: int, high: int, a: int, b: int) -> int:
    """The row with this key. If there is none, row `size` becomes it, with parts a and b."""
    mask = len(rows.slots) - 1
    slot = low & mask
    while rows.slots[slot]:
        row = i64(rows.slots[slot])
        if rows.keys[row, 0] == low and rows.keys[row, 1] == high:
            return row
        slot = (slot + 1) & mask
    rows.slots[slot] = size
    rows.keys[size, 0], rows.keys[size, 1] = low, high
    rows.parts[size, 0], rows.parts[size, 1] = a, b
    return size


@kernel
def _group(
    shapes: Shapes, species: int, places: Array, order: Array, entry: Array, groups: Groups
) -> int:
    """List the rows of the families with the same species, which `order` puts together."""
    made, entries, row_of = 0, 0, places[0]
    for family in order:
        root = shapes.offsets[family + 1] - 1
        if made == 0 or groups.whole[made - 1] != row_of[root]:
            groups.whole[made] = row_of[root]
            groups.fork_offsets[made + 1] = groups.fork_offsets[made] - 1
            made += 1
        for node in range(shapes.offsets[family], root + 1):
            row = row_of[node]
            if entry[row] < groups.offsets[made - 1]:
                entry[row] = entries
                groups.rows[entries] = row
                groups.fork_offsets[made] += row < species
                entries += 1
            places[2, node] = entry[row]
        groups.offsets[made] = entries
    return made


def _holders(parts: Array, species: int) -> tuple[Array, Array, Array]:
    """The last three columns of a `Table`, found for 64 species at a time."""
    blocks = len(parts) // 64 + 1
    held, holders = np.zeros(64 * blocks, np.int64), np.empty((64, blocks), np.int64)
    sizes, words, bits = [], [], []
    for first in range(0, species, 64):
        _find_holders(parts, species, first, held, holders)
        batch = holders[: species - first]
        filled = batch != 0
        sizes.append(filled.sum(axis=1))
        words.append(np.broadcast_to(np.arange(blocks, dtype=np.uint32), batch.shape)[filled])
        bits.append(batch[filled])
    return offsets_of(np.concatenate(sizes)), np.concatenate(words), np.concatenate(bits)


@kernel
def _find_holders(parts: Array, species: int, first: int, held: Array, holders: Array) -> None:
    """Set bit r of `holders[s]` if row r holds species `first + s`."""
    for row in range(species):
        held[row] = 1 << (row - first) if first <= row < first + 64 else 0
    for row in range(species, len(parts)):
        held[row] = held[parts[row, 0]] | held[parts[row, 1]]
    for row in range(len(parts), len(held)):
        held[row] = 0
    for block in range(holders.shape[1]):
        # Transpose a square of 64 by 64 bits, by swapping ever smaller off-diagonal squares.
        square = held[64 * block : 64 * block + 64]
        width, mask = 32, 0xFFFFFFFF
        while width:
            for pair in range(32):
                i = u32(2 * pair - (pair & (width - 1)))
                swap = ((square[i] >> width) ^ square[u32(i + width)]) & mask
                square[i] ^= swap << width
                square[u32(i + width)] ^= swap
            width >>= 1
            mask ^= mask << width
        for s in range(64):
            holders[s, block] = square[s]
