from typing import ClassVar

import numpy as np

from jaxprony._concerns import Advice
from jaxprony._jobs.contract import Export, Finding, Results
from jaxprony._store import page
from jaxprony._store.cells import cell
from jaxprony._store.names import REPORT, SUMMARY
from jaxprony._store.schema import NUMBER, Schema


def write_lines(results):
    with results.folder.atomic("means.txt", text=True) as file:
        np.savetxt(file, results.load().ravel())
    return ["means.txt"]


class MeanResults(Results):
    schema = Schema({"mean": NUMBER}, files=(SUMMARY, REPORT, "means.txt"))
    exports: ClassVar = {"lines": Export(write_lines, lambda manifest, labels: ["means.txt"])}

    def load(self):
        return self.folder.columns("mean")[0].reshape(self.folder.manifest["shape"])

    def write_tables(self):
        with self.folder.atomic(SUMMARY, text=True) as file:
            file.write("channel,mean\n")
            file.writelines(f"{cell(name)},{mean}\n" for name, mean in self._rows())
        return [SUMMARY]

    def report(self, pictures):
        return ["<h1>Means</h1>", page.table(["channel", "mean"], self._rows())]

    def check(self):
        limit = self.folder.settings["limit"]
        high = np.flatnonzero(self.load() > limit).tolist()
        yield Finding(high, Advice(f"means are above {limit:g}"), SUMMARY)

    def _rows(self):
        return zip(*(x.tolist() for x in self.folder.columns("channel", "mean")), strict=True)
