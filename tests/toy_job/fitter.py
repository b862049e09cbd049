import numpy as np

from jaxprony._jobs.contract import Fitter
from jaxprony._jobs.piece_plan import Input
from jaxprony._readers import open_source
from jaxprony._status import Status


class MeanFitter(Fitter):
    def survey(self, name, path, is_alone):
        with open_source(path, self.reading) as source:
            if source.kind != "impulse":
                raise ValueError("it holds no time records")
            return Input(name, path, None, source.description, source.kind, source.shape)

    def read(self, span):
        one, start, stop = span
        with open_source(one.path, self.reading) as source:
            yield (
                [one.name] * (stop - start),
                source.names(start, stop),
                source.target(start, stop).h,
            )

    def fit(self, work):
        files, channels, records = zip(*work, strict=True)
        mean = np.concatenate([rows.mean(axis=1) for rows in records])
        return {
            "file_name": np.concatenate(files),
            "channel": np.concatenate(channels),
            "status": np.where(np.isfinite(mean), Status.CONVERGED, Status.NONFINITE_INPUT),
            "mean": mean,
        }
