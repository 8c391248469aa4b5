"""Known readings in random layouts, under names in no language: right, or questioned."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np

from edgefc.core.errors import EdgefcError
from edgefc.files.counts import ReadOptions, read_counts

CASES = 150
START = datetime(2024, 5, 13, tzinfo=UTC)
STAMPS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y-%m-%d-%H-%M", "%Y/%m/%d %H:%M:%S"]


class Case:
    """`parts` is slots × sites × lanes or classes."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.step = timedelta(minutes=int(random.choice([15, 60])))
        slots, sites, parts = 96, random.integers(1, 4), random.integers(1, 6)
        hours = np.arange(slots) * (self.step / timedelta(hours=1))
        day = 1.1 - np.cos(2 * np.pi * (hours - 3) / 24)
        self.parts = random.poisson(day[:, None, None] * random.uniform(3, 90, (sites, parts)))
        stamp = random.choice(STAMPS)
        self.times = [(START + self.step * slot).strftime(stamp) for slot in range(slots)]
        self.sites = [self.word() if seed % 2 else str(4700 + 13 * n) for n in range(sites)]
        self.labels = [self.word() for _ in range(parts)]

    def word(self):
        consonants, vowels = (self.random.choice(list(some), 3) for some in ("bxzqw", "uyo"))
        return "".join(map("".join, zip(consonants, vowels, strict=True))) + self.random.choice(
            list("xqzwb")
        )

    def maybe(self, share=0.5):
        return self.random.random() < share

    def beside(self, parts):
        """The parts' columns, perhaps with their total, its rolling hour and a mean speed."""
        columns, total = list(parts.T), parts.sum(axis=1)
        if len(columns) > 1 and self.total_at is not None:
            columns.insert(len(columns) * self.total_at, total)
        if self.rolling and self.step < timedelta(hours=1):
            columns.append([total[row - 3 : row + 1].sum() if row > 2 else "" for row in range(96)])
        if self.speed:
            columns.append(self.random.normal(52, 3, len(total)).round(1))
        return columns

    def files(self):
        """Each file's rows, the header first."""
        self.total_at = self.random.choice([None, 0, 1])
        self.rolling, self.speed = self.maybe(0.2), self.maybe(0.3)
        by_site = [self.beside(self.parts[:, site]) for site in range(len(self.sites))]
        names = [self.word() for _ in by_site[0]]
        layout = self.random.choice(["wide", "sites down", "parts down", "a file for each site"])
        if layout == "wide":
            self.parts = self.parts.sum(axis=2, keepdims=True)
            columns = self.beside(self.parts[:, :, 0])
            return [[[self.word() for _ in (0, *columns)], *zip(self.times, *columns, strict=True)]]
        if layout == "parts down":
            labels, values = self.labels, self.parts
            if len(labels) > 1 and self.total_at is not None:
                labels, values = [*labels, self.word()], np.dstack([values, values.sum(axis=2)])
            rows = [
                (self.times[slot], self.sites[site], labels[part], value)
                for (slot, site, part), value in np.ndenumerate(values)
            ]
            return [[[self.word() for _ in range(4)], *rows]]
        header = [self.word(), self.word(), *names]
        tables = [
            list(zip(self.times, [site] * 96, *columns, strict=True))
            for site, columns in zip(self.sites, by_site, strict=True)
        ]
        if layout == "sites down":
            return [[header, *(row for table in tables for row in table)]]
        return [[header, *table] for table in tables]

    def is_right(self, table):
        """Each vehicle is there once, at its time, in a series that is one site's or one part's."""
        panel = table.panel()
        if (panel.start, len(panel.values)) != (START.timestamp(), len(self.parts)):
            return False
        real = [*self.parts.reshape(len(self.parts), -1).T, *self.parts.sum(axis=2).T]
        known = {tuple(series) for series in real}
        every = np.array_equal(panel.values.sum(axis=1), self.parts.sum(axis=(1, 2)))
        return every and all(tuple(series) in known for series in panel.values.T)


def outcome(seed, folder):
    case, paths = Case(seed), []
    separator = case.random.choice([",", ";", "\t"])
    for number, rows in enumerate(case.files()):
        paths.append(folder / f"{seed}-{number}.csv")
        paths[-1].write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    try:
        table = read_counts(paths, ReadOptions("UTC"))
    except EdgefcError as error:
        return "asked" if " --" in str(error) else "refused with no way out"
    return "right" if case.is_right(table) else "warned" if table.warnings else "wrong in silence"


def test_no_layout_is_read_wrong_in_silence(tmp_path):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(CASES)}
    fine = ("right", "asked", "warned")
    assert {seed: found for seed, found in outcomes.items() if found not in fine} == {}
    assert Counter(outcomes.values())["right"] > 0.6 * CASES  # so that always asking cannot pass
