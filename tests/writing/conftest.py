import os
from contextlib import contextmanager
from pathlib import Path

import pytest


@pytest.fixture
def refuse(monkeypatch):
    """Refuse to replace or move one file, as Windows does while a program has it open."""

    @contextmanager
    def refusing(path):
        real = os.replace

        def replace(source, target):
            if path in (Path(source), Path(target)):
                raise PermissionError(13, "Access is denied", str(source), None, str(target))
            real(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace)
            yield

    return refusing
