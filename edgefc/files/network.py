"""Stations, edges and segments from users' tables."""

from pathlib import Path

import polars as pl

from edgefc.core.network import Edge, Place, Segment, Topology


def read_topology(stations: Path | None, edges: Path | None, segments: Path | None) -> Topology:
    def rows(path: Path | None) -> list[dict[str, str]]:
        return pl.read_csv(path, infer_schema=False).to_dicts() if path else []

    def number(text: str | None) -> float | None:
        return float(text) if text else None

    return Topology(
        {r["station"]: Place(float(r["lat"]), float(r["lon"])) for r in rows(stations)},
        tuple(Edge(r["source"], r["target"], number(r.get("distance"))) for r in rows(edges)),
        tuple(
            Segment(
                r["segment"],
                tuple(r["stations"].split()),
                number(r.get("length_m")),
                number(r.get("free_flow_s")),
            )
            for r in rows(segments)
        ),
    )
