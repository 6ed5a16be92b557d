"""Jobs for the GPU command that go wrong in each way. Its workers import them from here."""

import os
import time
from dataclasses import dataclass

import numpy as np

from bench.gpu.jobs import Job


@dataclass(frozen=True)
class Faulty(Job):
    name: str
    assets: int = 10

    def ours(self, count):
        if self.name == "crashes":
            os.abort()
        return lambda: np.full(count, {"wrong": 1.001, "nan": np.nan}.get(self.name, 1.0))

    def plain(self, count):
        if self.name == "rival fails":
            raise MemoryError("no room")
        return lambda: np.ones(count)

    def expected(self, count):
        return np.ones(8)

    def on_host(self):
        return lambda: None


def reports_and_hangs(report):
    report(early=1)
    time.sleep(3600)
