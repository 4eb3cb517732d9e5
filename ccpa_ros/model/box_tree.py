"""The spatial index: a packed tree of bounding boxes that answers many queries at once.

shapely's tree takes one query at a time on Humble, is planar, and holds no endless shape.
"""

from __future__ import annotations

import math

import numpy as np

from ccpa_ros.model.values import ROUNDING, Array, Indices, Mask, lengths

_FAN = 8
"""Children of a node. Fewer mean more levels, each with numpy's cost per call."""

_FAR = 1e15
"""Stands for infinity, beyond any input, so that products stay finite."""


class BoxTree:
    """Finds which of k items may be near points or segments.

    Args:
        outer: The low and high corners (k, d) of a box that holds each item.
        inner: Those of a box that lies within each item, if the items are not the outer boxes.
    """

    def __init__(self, outer: tuple[Array, Array], inner: tuple[Array, Array] | None = None):
        count, self._d = outer[0].shape
        splits = max(math.ceil(math.log2(count / _FAN)), 0)
        fan = math.ceil(count / 2**splits)
        self._items = _packed(*outer, fan << splits, splits)
        self._count = count
        boxes = self._columns(outer)
        cores = boxes if inner is None else self._columns(inner)

        # Each level has the shape (2 d, children, parents): the lows, then the highs. With the
        # parents last, numpy's inner loops run over the queries, and are long.
        self._levels: list[tuple[Array, Array]] = []
        while True:
            exact, boxes = cores is boxes, _by_parent(boxes, fan)
            cores = boxes if exact else _by_parent(cores, fan)
            self._levels.insert(0, (boxes, cores))
            if boxes.shape[2] == 1:
                break
            boxes = np.vstack([boxes[: self._d].min(axis=1), boxes[self._d :].max(axis=1)])
            cores = cores[:, fan // 2]
            fan = boxes.shape[1] if boxes.shape[1] <= 2 * _FAN else _FAN

    def along(self, starts: Array, ends: Array, reach: Array) -> tuple[Indices, Indices]:
        """Sorted rows of m segments, and for each an item; among them, all within ``reach`` m."""
        d, steps = self._d, ends - starts
        reach = np.minimum(reach + ROUNDING * (lengths(starts) + lengths(ends) + reach), _FAR)
        spans = np.vstack([np.minimum(starts, ends).T - reach, np.maximum(starts, ends).T + reach])
        normals = None
        if d > 1 and (np.abs(steps[:, :2]).min(axis=1) > reach).any():
            normals = (steps[:, 1::-1] * [1, -1]).T / np.maximum(lengths(steps[:, :2]), 1e-100)
        rows, nodes = np.arange(len(starts)), np.zeros(len(starts), np.intp)
        for level, _ in self._levels:
            boxes, span = _children(level, nodes), spans.take(rows, axis=1)[:, None]
            meets = (boxes[:d] <= span[d:]) & (boxes[d:] >= span[:d])
            kept, child = _true_by_query(np.asarray(meets.all(axis=0)))
            rows, parents = rows[kept], nodes[kept]
            nodes = parents * level.shape[1] + child
            if normals is not None:
                # A long diagonal has a large box, so look also across the segment.
                corners = level[:, child, parents].reshape(2, d, -1)[:, :2]
                sides = (corners - starts.T[:2, rows]) * normals[:, rows]
                aside = np.maximum(sides.min(axis=0).sum(axis=0), -sides.max(axis=0).sum(axis=0))
                close = aside <= reach[rows]
                rows, nodes = rows[close], nodes[close]
        return self._found(rows, nodes)

    def around(self, points: Array, within: Array) -> tuple[Indices, Indices]:
        """Sorted rows of m points, and items; among them, each one's nearest ``within`` m."""
        rows, nodes = np.arange(len(points)), np.zeros(len(points), np.intp)
        limits = np.clip(within, 0.0, 4 * _FAR) ** 2
        for level, cores in self._levels:
            at = points.T.take(rows, axis=1)[:, None]
            least = self._squares(_children(level, nodes), at)
            most = least if cores is level else self._squares(_children(cores, nodes), at)
            which, sure = least_by_row(rows, most.min(axis=0))
            limits[which] = np.minimum(limits[which], sure)
            kept, child = _true_by_query(least <= limits[rows])
            rows, nodes = rows[kept], nodes[kept] * level.shape[1] + child
        return self._found(rows, nodes)

    def _found(self, rows: Indices, leaves: Indices) -> tuple[Indices, Indices]:
        """The leaves' items, without the copies that fill up the tree."""
        items = self._items[leaves]
        return rows[items < self._count], items[items < self._count]

    def _columns(self, corners: tuple[Array, Array]) -> Array:
        columns = np.empty((2 * self._d, len(self._items)))
        for column, values in zip(columns, [*corners[0].T, *corners[1].T], strict=True):
            np.clip(values[self._items % self._count], -_FAR, _FAR, out=column)
        return columns

    def _squares(self, boxes: Array, at: Array) -> Array:
        outside = np.maximum(np.maximum(boxes[: self._d] - at, at - boxes[self._d :]), 0.0)
        return np.asarray(np.einsum("i...,i...->...", outside, outside))


def least_by_row(rows: Indices, values: Array) -> tuple[Indices, Array]:
    """The distinct ones of sorted ``rows`` (n,), and the least of ``values`` (n, ...) for each."""
    if len(rows) == 0:
        return rows, values
    firsts = np.flatnonzero(np.concatenate([[True], rows[1:] != rows[:-1]]))
    return rows[firsts], np.minimum.reduceat(values, firsts)


def _by_parent(columns: Array, fan: int) -> Array:
    return np.ascontiguousarray(columns.reshape(len(columns), -1, fan).transpose(0, 2, 1))


def _children(level: Array, nodes: Indices) -> Array:
    return level if level.shape[2] == 1 else level.take(nodes, axis=2)


def _true_by_query(mask: Mask) -> tuple[Indices, Indices]:
    """The query and the child of each true entry of (children, queries), sorted by query."""
    queries, children = np.divmod(np.flatnonzero(mask.T), len(mask))
    return queries, children


def _packed(lows: Array, highs: Array, size: int, splits: int) -> Indices:
    """0 to ``size`` - 1, in an order that keeps neighbours together; i stands for box i mod k."""
    centres = ((np.maximum(lows, -_FAR) + np.minimum(highs, _FAR)) / 2).T
    # Single precision is quicker, and a poor order could only slow the queries.
    keys = (centres - np.median(centres, axis=1, keepdims=True)).astype(np.float32)
    order = np.arange(size)
    keys = keys[:, order % len(lows)]
    for split in range(splits):
        groups = keys.reshape(len(keys), 2**split, -1)
        widest = np.ptp(groups, axis=2).argmax(axis=0)
        length = groups.shape[2]
        halves = groups[widest, np.arange(2**split)].argpartition(length // 2, axis=1)
        moved = (halves + length * np.arange(2**split)[:, None]).ravel()
        keys, order = keys.take(moved, axis=1), order[moved]
    return order
