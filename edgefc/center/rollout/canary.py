"""A staged rollout as a pure decision: who tries a model first, and what their reports mean."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from edgefc.center.config import CenterConfig
from edgefc.center.fleet.devices import Device
from edgefc.center.models.catalog import Model
from edgefc.center.rollout.device_bundles import DeviceBundle, Plan

TRIAL_SLOTS = 16  # that a device needs to fetch a bundle and finish its trial of twelve


def next_step(
    trial: Model,
    plan: Plan,
    devices: Mapping[str, Device],
    config: CenterConfig,
    listening_since: float,
    now: float,
    earlier: Sequence[Model] = (),
) -> Model:
    """Return the model on trial as it should be: the same, on other devices, halted or in service.

    Only canaries that have passed put it in service. `earlier` models tell whose turn it is.
    """
    first = [devices[name] for name in trial.first_devices if name in devices]
    cuts = {d.id: plan.cuts[d.id] for d in first if _model_cut_for(d, plan) == trial.version}
    for name, cut in cuts.items():
        if (reason := cut.refusal_by(devices[name])) is not None:
            return replace(trial, state="halted", note=f"{name} refused it: {reason}")
    ran = [devices[name] for name, cut in cuts.items() if cut.reached]

    since, step = max(trial.trial_began_at or 0, listening_since), config.interval
    if now - max(trial.published_at, listening_since) < config.rollout.longest_trial:
        if any(_is_awaited(d, cuts.get(d.id), since, step, now) for d in first):
            return trial
        # Once any device has run it, it is not handed on to others that it might also bring down.
        if not ran:
            chosen = choose_first(trial, plan, devices, config, now, earlier)
            return replace(trial, first_devices=chosen, trial_began_at=now) if chosen else trial
    elif now - since < TRIAL_SLOTS * step and any(
        _is_awaited(d, cuts[d.id], 0, step, now) for d in ran
    ):
        return trial  # with long intervals, no trial could have ended yet

    passed = sum(_has_passed(device, cuts[device.id]) for device in ran)
    if passed and 2 * passed >= len(ran):
        note = f"passed its trial on {passed} of {len(first)} devices"
        return replace(trial, state="in service", note=note)
    if not ran:
        note = "no device tried it in time"
    elif not any(device.is_online for device in ran):
        note = "every device that ran it has gone offline"
    else:
        note = f"only {passed} of the {len(ran)} devices that ran it finished its trial"
    return replace(trial, state="halted", note=note)


def choose_first(
    trial: Model,
    plan: Plan,
    devices: Mapping[str, Device],
    config: CenterConfig,
    now: float,
    earlier: Sequence[Model] = (),
) -> tuple[str, ...]:
    """Return the canaries: online devices, beginning with those whose last turn is longest ago.

    They have taken their last bundle, if any device has, so that a refusal is the new one's fault.
    An idle one can still check a bundle, but is not worth a second round. Releases may run a bundle
    differently, so each release in the fleet has a canary, even if that makes more than were asked.
    """

    def is_idle(device: Device) -> bool:
        return now - device.origin_at > device.patience_s(config.interval)

    able = [
        device
        for device in devices.values()
        if device.is_online
        and not device.is_clone(now)
        and device.id not in trial.first_devices
        and not (trial.first_devices and is_idle(device))
        and device.id in plan.cuts
    ]
    fit = [device for device in able if plan.cuts[device.id].runs_on(device)] or able
    oldest_first = sorted(earlier, key=lambda model: model.version)
    last_turn = {name: model.version for model in oldest_first for name in model.first_devices}
    fit.sort(key=lambda device: (is_idle(device), last_turn.get(device.id, 0), device.id))
    count = min(config.rollout.first_devices, max(len(devices) // 2, 1))
    of_release = {device.status and device.status.software: device.id for device in fit[::-1]}
    ordered = dict.fromkeys([*of_release.values(), *(device.id for device in fit)])
    chosen = list(ordered)[: max(count, len(of_release))]
    return tuple(device.id for device in fit if device.id in chosen)


def _model_cut_for(device: Device, plan: Plan) -> int | None:
    return plan.cuts[device.id].model if device.id in plan.cuts else None


def _has_passed(device: Device, cut: DeviceBundle) -> bool:
    """By its status alone: a hello names the new version too, but says nothing of a trial."""
    if not (cut.runs_on(device) and (status := device.status)):
        return False
    return status.model_version == cut.version and not status.on_trial


def _is_awaited(
    device: Device, cut: DeviceBundle | None, since: float, interval_s: int, now: float
) -> bool:
    """One that is offline gets a few slots too, to come back and say what crashed it."""
    if cut is None:
        return True  # the center is still cutting, which is not the device's delay
    if not cut.version or _has_passed(device, cut):
        return False
    return now - max(device.origin_at, since) <= device.patience_s(interval_s)
