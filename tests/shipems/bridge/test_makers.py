"""The example maps, against mocks of their devices."""

from contextlib import closing

import pytest

from shipems.bridge.coverage import without_setpoints
from shipems.bridge.modbus_probe import probe_modbus
from shipems.bridge.printout import print_modbus_map
from shipems.examples import example_ship
from shipems.examples.makers import MAKERS, example_map_text
from shipems_plant_sim.links.stand_in import open_stand_in
from shipems_protocol.bus.messages import GENERATORS, STORAGE, Source
from shipems_protocol.errors import InputError
from shipems_protocol.ship.units import units_of
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.shipems.bridge.device_rig import SHIP, SHIP_TEXT, DeviceRig, example
from tests.shipems.bridge.mock_devices import ComAp, DeepSea, Deif, SunSpec, Victron, holding
from tests.shipems.bridge.rig import tcp_address
from tests.shipems.bridge.rough_server import HOLDING
from tests.support import running


def load(tmp_path, text, ship=SHIP):
    (path := tmp_path / "map.toml").write_text(text)
    return load_modbus_map(ship, path)


@pytest.mark.parametrize(("maker", "device"), [("deepsea", DeepSea), ("comap", ComAp), ("deif", Deif)])
def test_genset_is_started_read_and_stopped(stack, tmp_path, maker, device):
    mock = stack.enter_context(closing(device()))
    rig = DeviceRig(stack, tmp_path, example(f"dg1={maker}"), mock.address)
    rig.until_seen("dg1", online=False, mw=0, manual=False)
    rig.let_pass(mock)
    assert not mock.taken
    rig.run["dg1"] = True
    rig.until_seen("dg1", online=True, mw=0.12)
    mock.taken.clear()
    rig.run["dg1"] = False
    rig.until_seen("dg1", online=False, mw=0)
    rig.let_pass(mock, 30)
    assert len(set(mock.taken)) == len(mock.taken), "a stop was repeated"
    mock.go_manual()
    rig.until_seen("dg1", manual=True)
    assert not rig.equipment.alarms()


def test_deep_seas_code_for_no_value_is_not_a_power(stack, tmp_path):
    mock = stack.enter_context(closing(DeepSea()))
    mock.cells |= holding(1408, 3)
    registers = load(tmp_path, example("dg1=deepsea"))
    report = "\n".join(probe_modbus(registers, mock.address, units_of(SHIP)))
    assert "7fff fffb  no value" in report


@pytest.mark.parametrize(("maker", "device"), [("victron", Victron), ("sunspec", SunSpec)])
def test_battery_is_set_up_once_driven_both_ways_and_let_go(stack, tmp_path, maker, device):
    mock = stack.enter_context(closing(device()))
    rig = DeviceRig(stack, tmp_path, example(maker), mock.address)
    for rig.pack_mw in (0.06, -0.03):
        rig.until_seen("pack", mw=rig.pack_mw, soc=0.555, online=True)
    mode = (2902, 3) if maker == "victron" else (mock.at[704] + 22, 1)
    assert mock.taken.count(mode) == 1
    rig.commanding = False
    rig.until_seen("pack", mw=0)
    mock.trip()
    rig.until_seen("pack", online=False)


def test_sunspec_models_are_found_again_after_new_firmware(stack, tmp_path):
    mock = stack.enter_context(closing(SunSpec()))
    rig = DeviceRig(stack, tmp_path, example("sunspec"), mock.address)
    rig.pack_mw = 0.06
    rig.until_seen("pack", mw=0.06)
    healthy, mock.fault = mock.fault, lambda function, cells: "hang up"
    rig.until(lambda: "cannot be read" in "".join(rig.equipment.alarms()))
    mock.lay_out(50000, 10)
    mock.fault, rig.pack_mw = healthy, 0.02
    rig.until_seen("pack", mw=0.02)
    assert mock.cells[HOLDING, mock.at[704] + 32] == 10


def test_probe_shows_the_ships_unit_the_sum_and_the_models(stack, tmp_path):
    victron, sunspec = (stack.enter_context(closing(device())) for device in (Victron, SunSpec))
    victron.cells |= holding(12, -1000, -1100, -1200)
    report = list(probe_modbus(load(tmp_path, example("victron")), victron.address, units_of(SHIP)))
    assert "pack.mw adds up to 33 kW." in report
    report = "\n".join(probe_modbus(load(tmp_path, example("sunspec")), sunspec.address))
    assert f"802 at {sunspec.at[802]}" in report
    assert not victron.taken + sunspec.taken


@pytest.mark.parametrize("makers", [("comap", "victron"), ("deif", "sunspec")])
def test_example_can_be_rehearsed_on_the_stand_in(stack, tmp_path, makers):
    rig = DeviceRig(stack, tmp_path, example(*makers), at := tcp_address())
    link = open_stand_in(
        "modbus", SHIP, listen=at, peer=None, transport="udp", map_path=tmp_path / "map.toml"
    )
    stack.enter_context(closing(link))
    sets = {"dg1": {"mw": 0.1, "online": True, "hz": 60}, "dg2": {"mw": 0, "online": False, "hz": 0}}
    devices = {GENERATORS: sets, STORAGE: {"pack": {"mw": -0.03, "soc": 0.5, "online": True}}}
    link.publish([Source("plant").message(topic, 0, {"devices": each}) for topic, each in devices.items()])
    rig.run, rig.pack_mw = {"dg1": True, "dg2": True}, 0.06
    rig.until_seen("dg1", online=True, manual=False)
    rig.until_seen("pack", mw=-0.03, online=True)

    def obeyed():
        order = link.receive(0)
        return order and order.run == {"dg2": True} and order.storage.get("pack") == pytest.approx(0.06, 1e-3)

    rig.until(obeyed)


@pytest.mark.parametrize("maker", MAKERS)
def test_example_says_what_it_rests_on_and_fits_any_ship(tmp_path, maker):
    for ship in (SHIP, example_ship()):
        text = example_map_text(ship, [maker])
        assert "NOT TRIED ON HARDWARE" in text
        assert "victronenergy/" in text or "sunspec/models" in text
        modbus_map = load(tmp_path, text, ship)
        printed = load(tmp_path, print_modbus_map(modbus_map, ship), ship)
        assert [each.actions + each.reads for each in printed.devices] == [
            each.actions + each.reads for each in modbus_map.devices
        ]


@pytest.mark.parametrize(
    ("choice", "complaint"), [("comapp", '"comap"'), ("pack=deif", "is for a .*generator")]
)
def test_bad_choice_of_example_is_refused(choice, complaint):
    with pytest.raises(InputError, match=complaint):
        example_map_text(SHIP, [choice])


def test_sets_with_no_setpoint_are_said_to_share_load_by_themselves(tmp_path):
    modbus_map = load(tmp_path, example("deif", "victron"))
    assert without_setpoints(modbus_map.reads, modbus_map.writes) == dict.fromkeys(
        ["dg1", "dg2"], "isochronous"
    )


def test_on_the_stand_in_a_set_with_no_setpoint_carries_what_storage_takes(stack, tmp_path):
    text = example("comap", "victron")
    rig = DeviceRig(stack, tmp_path, text, at := tcp_address(), fresh_s=0.5)
    (tmp_path / "ship.toml").write_text(SHIP_TEXT)
    (tmp_path / "day.csv").write_text("time_s,hotel (kW)\n0,100\n600,100\n")
    files = (
        "--ship",
        tmp_path / "ship.toml",
        "--mission",
        tmp_path / "day.csv",
        "--map",
        tmp_path / "map.toml",
    )
    stack.enter_context(running("plant", *files, "--serve", "modbus", "--listen", at))
    rig.run, rig.pack_mw = {"dg1": True, "dg2": True}, -0.06
    rig.until_seen("dg1", mw=0.08)
