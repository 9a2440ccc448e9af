"""The cell route's certificate."""

from __future__ import annotations

from surefoot._certificates.gridded import Gridded


class CellCertificate(Gridded):
    kind = route = "cells"

    def rows(self) -> dict[str, object]:
        return {"grid": f"{super().rows()['grid']}, by the cell method"}
