"""The store of a backtest. Until it finishes, it also holds a run's store for each of its fits."""

from levyinfer.storage.manifest import Manifest, read_manifest
from levyinfer.storage.run_store import RunStore

FITS = "fits"


class BacktestManifest(Manifest):
    """Its settings and request are those of each fit. It is finished at the rows that it tests."""

    kind: str = "backtest"
    tested: int  # rows


class BacktestStore(RunStore):
    def manifest(self) -> BacktestManifest:
        return read_manifest(self, "backtest", BacktestManifest)

    def fit(self, rows: int) -> RunStore:
        """This is the store of the fit to so many rows."""
        return RunStore(f"{self.url}/{FITS}/{rows}")
