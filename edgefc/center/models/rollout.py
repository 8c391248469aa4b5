"""A staged rollout as a pure decision: who tries a model first, and what their reports mean."""

from collections.abc import Mapping

from msgspec.structs import replace

from edgefc.center.config import CenterConfig
from edgefc.center.fleet.devices import Device
from edgefc.center.models.catalog import Model
from edgefc.center.models.cuts import Cut, Plan


def next_step(
    trial: Model, plan: Plan, devices: Mapping[str, Device], config: CenterConfig, now: float
) -> Model:
    """The model on trial as it should be: the same, on other devices, halted or in service."""
    first = [devices[name] for name in trial.first_devices if name in devices]
    tried = {d.id: plan.cuts[d.id] for d in first if _model_cut_for(d, plan) == trial.version}
    for name, cut in tried.items():
        if (reason := cut.refusal_by(devices[name])) is not None:
            return replace(trial, state="halted", note=f"{name} refused it: {reason}")
    began_at = trial.trial_began_at or trial.published_at
    in_time = now - trial.published_at < config.rollout.longest_trial
    if in_time and not first and not any(device.online for device in devices.values()):
        return trial  # a fleet that is out of reach loses nothing by waiting
    if in_time and any(_is_awaited(d, tried.get(d.id), began_at, config, now) for d in first):
        return trial
    if in_time and not any(cut.reached for cut in tried.values()):
        # Nobody has run it yet. Once somebody has, it is not passed on to others that might fall.
        others = [device for device in devices.values() if device.id not in trial.first_devices]
        if chosen := choose_first(others, plan, config, now, idle_too=not trial.first_devices):
            return replace(trial, first_devices=chosen, trial_began_at=now)
    passed = sum(_has_passed(devices[name], cut) for name, cut in tried.items())
    note = (
        f"passed its trial on {passed} of {len(first)} devices" if first else "nobody could try it"
    )
    return replace(trial, state="in service", note=note)


def choose_first(
    devices: list[Device], plan: Plan, config: CenterConfig, now: float, idle_too: bool
) -> tuple[str, ...]:
    """Online devices that took their last bundle, so that a refusal is the new one's fault."""

    def is_idle(device: Device) -> bool:
        return now - device.origin_at > device.patience_s(config.interval)

    fit = [
        device
        for device in devices
        if device.online
        and not device.is_clone(now)
        and (idle_too or not is_idle(device))
        and (cut := plan.cuts.get(device.id))
        and cut.runs_on(device)
    ]
    fit.sort(key=lambda device: (is_idle(device), device.id))
    count = min(config.rollout.first_devices, max(len(devices) // 2, 1))
    return tuple(device.id for device in fit[:count])


def _model_cut_for(device: Device, plan: Plan) -> int | None:
    return plan.cuts[device.id].model if device.id in plan.cuts else None


def _has_passed(device: Device, cut: Cut) -> bool:
    return cut.runs_on(device) and device.status is not None and not device.status.on_trial


def _is_awaited(
    device: Device, cut: Cut | None, began_at: float, config: CenterConfig, now: float
) -> bool:
    """One that is offline gets a few slots too, to come back and say what crashed it."""
    if cut is None:
        return True  # the center is still cutting, which is not the device's delay
    if not cut.version or _has_passed(device, cut):
        return False
    return now - max(device.origin_at, began_at) <= device.patience_s(config.interval)
