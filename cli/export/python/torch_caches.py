"""
`torch.compile` keeps its results on disk, and knows an operator there only by its name. What it traced of one, such as
the shapes of the outputs, the backward pass and which tensors are written, would so outlive a change to it.
"""

from __future__ import annotations

import hashlib
import inspect
from typing import Any

import torch


def text_of(part: Any) -> str:
    """It is the same in each process, which the `repr` of a function is not."""
    if not callable(part):
        return repr(part)
    try:
        return inspect.getsource(part)
    except (OSError, TypeError):
        code = getattr(part, "__code__", None)
        return repr((code.co_code, code.co_names, code.co_consts)) if code else type(part).__name__


class CacheMark:
    """Once it is added, what the thread compiles is reused only where a mark of the same parts has been added."""

    def __init__(self, *parts: Any) -> None:
        self.text = " tilec:" + hashlib.sha256("\0".join(map(text_of, parts)).encode()).hexdigest()[:16]
        self.add()

    def add(self) -> None:
        """Each thread has its own settings, so an operator calls this again whenever it is traced."""
        config: Any = getattr(torch.compiler, "config", None)
        if self.text not in getattr(config, "cache_key_tag", self.text):
            config.cache_key_tag += self.text
