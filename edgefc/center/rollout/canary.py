"""A staged rollout as a pure decision: who tries a model first, and what their reports mean."""

from collections.abc import Mapping

from msgspec.structs import replace

from edgefc.center.config import CenterConfig
from edgefc.center.fleet.devices import Device
from edgefc.center.models.catalog import Model
from edgefc.center.rollout.device_bundles import DeviceBundle, Plan


def next_step(
    trial: Model,
    plan: Plan,
    devices: Mapping[str, Device],
    config: CenterConfig,
    listening_since: float,
    now: float,
) -> Model:
    """The model on trial as it should be: the same, on other devices, halted or in service."""
    first = [devices[name] for name in trial.first_devices if name in devices]
    cuts = {d.id: plan.cuts[d.id] for d in first if _model_cut_for(d, plan) == trial.version}
    for name, cut in cuts.items():
        if (reason := cut.refusal_by(devices[name])) is not None:
            return replace(trial, state="halted", note=f"{name} refused it: {reason}")
    ran = [devices[name] for name, cut in cuts.items() if cut.reached]

    if now - max(trial.published_at, listening_since) < config.rollout.longest_trial:
        since = max(trial.trial_began_at or 0, listening_since)
        if any(_is_awaited(d, cuts.get(d.id), since, config.interval, now) for d in first):
            return trial
        # Once any device has run it, it is not handed on to others that it might also bring down.
        if not ran and (chosen := choose_first(trial, plan, devices, config, now)):
            return replace(trial, first_devices=chosen, trial_began_at=now)
        if not ran and not any(device.is_online for device in devices.values()):
            return trial  # a fleet that is out of reach loses nothing by waiting

    passed = sum(_has_passed(device, cuts[device.id]) for device in ran)
    if ran and not passed and not any(device.is_online or device.replay for device in ran):
        return replace(trial, state="halted", note="every device that ran it has gone offline")
    note = f"passed its trial on {passed} of {len(first)} devices" if ran else "nobody tried it"
    return replace(trial, state="in service", note=note)


def choose_first(
    trial: Model, plan: Plan, devices: Mapping[str, Device], config: CenterConfig, now: float
) -> tuple[str, ...]:
    """Online devices that took their last bundle, so that a refusal is the new one's fault.

    An idle one can still check a bundle, but is not worth a second round.
    """

    def is_idle(device: Device) -> bool:
        return now - device.origin_at > device.patience_s(config.interval)

    fit = [
        device
        for device in devices.values()
        if device.is_online
        and not device.is_clone(now)
        and device.id not in trial.first_devices
        and not (trial.first_devices and is_idle(device))
        and (cut := plan.cuts.get(device.id))
        and cut.runs_on(device)
    ]
    fit.sort(key=lambda device: (is_idle(device), device.id))
    count = min(config.rollout.first_devices, max(len(devices) // 2, 1))
    return tuple(device.id for device in fit[:count])


def _model_cut_for(device: Device, plan: Plan) -> int | None:
    return plan.cuts[device.id].model if device.id in plan.cuts else None


def _has_passed(device: Device, cut: DeviceBundle) -> bool:
    return cut.runs_on(device) and device.status is not None and not device.status.on_trial


def _is_awaited(
    device: Device, cut: DeviceBundle | None, since: float, interval_s: int, now: float
) -> bool:
    """One that is offline gets a few slots too, to come back and say what crashed it."""
    if cut is None:
        return True  # the center is still cutting, which is not the device's delay
    if not cut.version or _has_passed(device, cut):
        return False
    return now - max(device.origin_at, since) <= device.patience_s(interval_s)
