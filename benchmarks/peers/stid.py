"""STID (Shao et al., 2022): an MLP on the last 12 slots and codes for station, slot and weekday."""

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.peers.task import Task
from benchmarks.sets import HORIZONS
from edgefc.core.arrays import Floats

LAGS, CODE, LAYERS, EPOCHS = 12, 32, 3, 60
HIDDEN = 4 * CODE


class Network(nn.Module):
    def __init__(self, task: Task) -> None:
        super().__init__()
        self.mean, self.spread = float(np.nanmean(task.past)), float(np.nanstd(task.past))
        self.slot, self.weekday = (
            torch.tensor(task.local.slot_of_day),
            torch.tensor(task.local.weekday),
        )
        series = torch.tensor((task.filled - self.mean) / self.spread)
        clock = (self.slot / task.calendar.slots_per_day, self.weekday / 7)
        # slots × stations × channels
        self.channels = torch.stack([series, *(x[:, None].expand_as(series) for x in clock)], dim=2)
        sizes = (series.shape[1], task.calendar.slots_per_day, 7)
        self.codes = nn.ParameterList(nn.init.xavier_uniform_(torch.empty(n, CODE)) for n in sizes)
        self.embed = nn.Linear(3 * LAGS, CODE)
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), nn.Dropout(0.15), nn.Linear(HIDDEN, HIDDEN)
            )
            for _ in range(LAYERS)
        )
        self.output = nn.Linear(HIDDEN, HORIZONS)

    def forward(self, origins: Tensor) -> Tensor:
        recent = self.channels[origins[:, None] + torch.arange(1 - LAGS, 1)]
        stations, slots, weekdays = self.codes
        parts = torch.broadcast_tensors(
            self.embed(recent.transpose(1, 2).flatten(2)),
            stations,
            slots[self.slot[origins], None],
            weekdays[self.weekday[origins], None],
        )
        hidden = torch.cat(parts, dim=2)
        for layer in self.layers:
            hidden = hidden + layer(hidden)
        return self.output(hidden).transpose(1, 2) * self.spread + self.mean


def stid(task: Task) -> Floats:
    """The last tenth of the training span picks the epoch."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network, readings = Network(task), torch.tensor(task.past)

    def error(origins: Tensor) -> Tensor:
        truth = readings[origins[:, None] + torch.arange(1, HORIZONS + 1)]
        known = truth.isfinite()
        return nn.functional.l1_loss(network(origins)[known], truth[known])

    cut = task.split * 9 // 10
    taught, checked = (
        torch.arange(LAGS - 1, cut - HORIZONS),
        torch.arange(cut, task.split - HORIZONS),
    )
    optimizer = torch.optim.Adam(network.parameters(), lr=0.002, weight_decay=1e-4)
    halving = torch.optim.lr_scheduler.MultiStepLR(optimizer, [1, 30, 48], gamma=0.5)
    batch_size = 64 if readings.shape[1] < 100 else 16
    lowest, forecasts = np.inf, torch.empty(0)
    for _ in range(EPOCHS):
        network.train()
        for origins in taught[torch.randperm(len(taught))].split(batch_size):
            optimizer.zero_grad()
            error(origins).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 5)
            optimizer.step()
        halving.step()
        network.eval()
        with torch.no_grad():
            if (score := float(error(checked))) < lowest:
                lowest, forecasts = score, network(torch.tensor(task.origins))
    return forecasts.numpy()
