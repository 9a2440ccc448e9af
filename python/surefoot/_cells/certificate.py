"""The cell route's certificate."""

from __future__ import annotations

from surefoot._certificates.gridded import Gridded


class CellCertificate(Gridded):
    route = "cells"

    def rows(self) -> dict[str, object]:
        return {"route": "cell method", **super().rows()}
