import pytest
from msgspec.structs import replace

from edgefc.center.config import CenterConfig
from edgefc.center.fleet.devices import Device, conflicts
from edgefc.center.fleet.unowned import fleet_origin
from edgefc.center.limits import MESSAGE_BURST, MESSAGES_PER_S, Allowance
from edgefc.center.models.catalog import Model
from edgefc.center.rollout.canary import next_step
from edgefc.center.rollout.device_bundles import DeviceBundle, Plan
from edgefc.core.times import HOUR
from edgefc.protocol.exchange import Offer
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Refusal, Status

CONFIG = CenterConfig(network="test", broker="mqtt://127.0.0.1", timezone="UTC", interval=300)
NOW = 1_700_000_100
SERVING = Model(
    version=1,
    name="profile",
    cause="refit",
    state="in service",
    published_at=NOW,
    stations=8,
    trained_from=0,
    trained_until=0,
    mae=None,
    last_value_mae=None,
    before=None,
)
TRIAL = replace(SERVING, version=2, state="on trial", before=1)
UNDER_WAY = replace(TRIAL, first_devices=("a", "b", "c"), trial_began_at=NOW)


def device(name, version=1, slot_at=NOW, online=True, **reported):
    status = Status(device=name, online=True, model_version=version, **reported)
    known = Device(id=name, claims=(name,), origin_at=slot_at).after_status(status, NOW, False)
    return replace(known, online=online)


def step(trial, *changed, now=NOW, others_at=NOW, listening_since=NOW, config=CONFIG, earlier=()):
    devices = {name: device(name, slot_at=others_at) for name in "abcdefgh"}
    devices |= {one.id: one for one in changed}
    cuts = {
        name: DeviceBundle(
            device=name,
            model=version,
            offer=Offer(model_version=version),
            claims=(name,),
            owners={},
            reached=devices[name].model_version == version,
        )
        for name in devices
        for version in [2 if name in trial.first_devices else 1]
    }
    plan = Plan(SERVING, trial, cuts, {})
    return next_step(trial, plan, devices, config, listening_since, now, earlier)


def test_the_first_devices_are_online_counting_and_on_their_bundle():
    unfit = device("a", online=False), device("b", slot_at=NOW - HOUR), device("c", version=0)
    assert step(TRIAL, *unfit).first_devices == ("d", "e", "f")


def test_each_release_in_the_fleet_has_a_canary():
    older = (device(name, software="0.1.0") for name in "gh")
    assert step(TRIAL, *older).first_devices == ("a", "b", "g")


def test_the_rest_wait_until_every_first_device_has_passed():
    passed = device("a", 2), device("b", 2)
    assert step(UNDER_WAY, *passed) == UNDER_WAY
    assert step(UNDER_WAY, *passed, device("c", 2, on_trial=True)) == UNDER_WAY
    assert step(UNDER_WAY, *passed, device("c", 2)).state == "in service"


def test_one_refusal_halts_the_rollout_but_an_old_one_does_not():
    halted = step(UNDER_WAY, device("a", 2), device("b", refused=Refusal(2, "crashed")))
    assert (halted.state, halted.note) == ("halted", "b refused it: crashed")
    assert step(UNDER_WAY, device("b", refused=Refusal(1, "crashed"))) == UNDER_WAY


@pytest.mark.parametrize(
    ("stuck", "patience_s"),
    [(device("c", online=False), 900), (device("c", 2, on_trial=True, replay=True), 10)],
    ids=["offline", "its replay has ended"],
)
def test_a_device_that_closes_no_slots_is_not_waited_for_long(stuck, patience_s):
    devices = device("a", 2), device("b", 2), stuck
    assert step(UNDER_WAY, *devices, now=NOW + patience_s) == UNDER_WAY
    done = step(UNDER_WAY, *devices, now=NOW + patience_s + 1)
    assert (done.state, done.note) == ("in service", "passed its trial on 2 of 3 devices")


def test_others_try_it_if_the_first_went_away_without_it():
    gone = [device(name, online=False) for name in "abc"]
    later = NOW + 1000
    assert step(UNDER_WAY, *gone, now=later, others_at=later).first_devices == ("d", "e", "f")


def test_a_model_that_may_have_silenced_all_who_ran_it_goes_no_further():
    fallen = [device(name, 2, online=False, on_trial=True) for name in "abc"]
    later = NOW + 1000
    assert step(UNDER_WAY, *fallen, now=later, others_at=later).state == "halted"


def test_the_centers_own_absence_is_not_held_against_the_first_devices():
    trying = [device(name, 2, online=False, on_trial=True) for name in "abc"]
    back_at = NOW + 24 * HOUR
    assert step(UNDER_WAY, *trying, now=back_at + 5, listening_since=back_at) == UNDER_WAY


def test_a_trial_that_never_ends_is_cut_off():
    later = NOW + 6 * HOUR
    endless = device("a", 2, slot_at=later, on_trial=True)
    assert step(UNDER_WAY, endless, now=later - 1) == UNDER_WAY
    assert step(UNDER_WAY, endless, now=later).state == "halted"


@pytest.mark.parametrize("passed", [0, 1])
@pytest.mark.parametrize("replay", [False, True])
def test_canaries_that_stall_put_nothing_in_service(passed, replay):
    first = [device(name, 2, on_trial=n >= passed, replay=replay) for n, name in enumerate("abc")]
    done = step(UNDER_WAY, *first, now=NOW + 1000, others_at=NOW + 1000)
    assert done.state == "halted"
    assert done.note == f"only {passed} of the 3 devices that ran it finished its trial"


def test_a_model_that_nobody_tried_waits_and_is_then_halted():
    assert step(UNDER_WAY, now=NOW + HOUR) == UNDER_WAY
    assert step(UNDER_WAY, now=NOW + 6 * HOUR).note == "no device tried it in time"


def test_a_hello_that_names_the_new_version_is_no_pass():
    greeted = [replace(device(name), model_version=2) for name in "abc"]
    assert step(UNDER_WAY, *greeted) == UNDER_WAY


def test_an_hourly_network_gets_the_twelve_hours_that_a_trial_takes():
    later, hourly = NOW + 11 * HOUR, replace(CONFIG, interval=HOUR)
    trying = device("a", 2, slot_at=later, on_trial=True)
    assert step(UNDER_WAY, trying, now=later, config=hourly) == UNDER_WAY


def test_devices_take_turns_as_canaries():
    earlier = []
    for version in range(3):
        earlier.append(replace(step(TRIAL, earlier=earlier), version=version + 1))
    assert ["".join(model.first_devices) for model in earlier] == ["abc", "def", "gha"]


def test_a_fleet_that_refused_the_model_in_service_still_has_canaries():
    refusers = [device(name, version=0, refused=Refusal(1, "crashed")) for name in "abcdefgh"]
    assert step(TRIAL, *refusers).first_devices == ("a", "b", "c")


def test_a_device_with_no_bundle_gets_the_model_on_trial():
    plan = Plan(SERVING, UNDER_WAY, {}, {})
    assert plan.model_for(device("new", version=0)) == UNDER_WAY
    assert plan.model_for(device("d")) == SERVING


@pytest.mark.parametrize(("instances", "clone"), [("xxyyzz", False), ("xyx", True)])
def test_instances_that_take_turns_are_a_clone_but_restarts_are_not(instances, clone):
    known = Device(id="a")
    for instance in instances:
        known = known.after_status(Status(device="a", online=True, instance=instance), NOW, False)
        will = Status(device="a", online=False, instance=instances[0])
        known = known.after_status(will, NOW, False)
    assert known.is_clone(NOW) is clone
    assert not known.is_clone(NOW + HOUR)


def test_a_clock_is_compared_only_when_it_is_live_and_just_heard():
    ahead = Status(device="a", online=True, time=to_time(NOW + 500))
    assert Device(id="a").after_status(ahead, NOW, False).clock_ahead_s == 500
    assert Device(id="a").after_status(ahead, NOW, True).clock_ahead_s is None
    assert (
        Device(id="a").after_status(replace(ahead, replay=True), NOW, False).clock_ahead_s is None
    )


def test_a_claim_on_anothers_station_is_a_conflict():
    devices = [Device(id="a", claims=("s0",)), Device(id="b", claims=("s0", "s1"))]
    assert conflicts(devices, {"s0": "a", "s1": "b"}) == {"s0": ["b"]}


def test_the_fleets_clock_is_a_replays_where_there_is_one():
    waiting = device("a", replay=True)
    playing = waiting.after_slot(600, NOW)
    assert fleet_origin([], 300, NOW) == fleet_origin([device("b")], 300, NOW) == NOW - 300
    assert fleet_origin([waiting], 300, NOW) is None
    assert fleet_origin([playing, device("b")], 300, NOW) == 600
    assert fleet_origin([replace(playing, online=False)], 300, NOW) == 600
    assert fleet_origin([replace(playing, online=False), device("b")], 300, NOW) == NOW - 300


def test_a_device_may_burst_and_then_keep_the_stated_rate():
    allowance = Allowance(0)
    assert sum(allowance.spend(0) for _ in range(2 * MESSAGE_BURST)) == MESSAGE_BURST
    assert sum(allowance.spend(1) for _ in range(2 * MESSAGE_BURST)) == MESSAGES_PER_S
