"""An order in which a deep structure pickles without deep recursion."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def children_first(roots: Iterable[Node], children: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """The nodes of an acyclic graph that the roots lead to, each after all its children."""
    order, seen = [], set()
    stack = [(root, False) for root in roots]
    while stack:
        node, is_done = stack.pop()
        if is_done:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((child, False) for child in children(node))
    return order
