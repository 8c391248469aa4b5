"""Trains a model with scikit-learn and writes the graph that example.toml names.

    python models/own-model/make_graph.py [COUNTS TIMEZONE UNTIL]

Without arguments it learns from the counts that come with edgefc, up to May 8, 2024.
"""

import sys
from pathlib import Path

from sklearn.linear_model import Ridge

from edgefc import api
from edgefc.demo import SAMPLE, SAMPLE_ZONE
from edgefc.training.data import TrainingData
from edgefc.training.models.onnx import training_rows
from edgefc.training.onnx_export import export
from edgefc.training.recipes import load_recipe

counts, timezone, until = sys.argv[1:] or (SAMPLE, SAMPLE_ZONE, "2024-05-08")
settings = load_recipe(Path(__file__).with_name("example.toml")).settings
traffic = api.read(counts, timezone).between(until=until)

data = TrainingData(traffic.panel, traffic.surroundings, horizons=12)
rows, targets = training_rows(data, settings)
model = Ridge().fit(rows, targets)  # any regressor with several outputs can go here

settings.graph.write_bytes(export(model, rows[-100:]).content)
print(f"Wrote {settings.graph}")
