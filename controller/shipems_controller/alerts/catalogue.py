"""Every alert's priority, and its three sentences: what is wrong, what is being done, and what to do."""

from typing import NamedTuple

from shipems_protocol.bus.status import Priority


class Kind(NamedTuple):
    """`wrong` may hold {device} and {detail}; `doing` may hold {response}, which says how the load is met."""

    priority: Priority
    wrong: str
    doing: str
    advice: str
    # Its heading in `status.alarms`, before the devices, or the details if `wrong` names no device.
    # None keeps it out of that list.
    heading: str | None = ""
    # The codes that it may follow from. With its own, those that are found together stand under the first.
    follows: tuple[str, ...] = ()
    # It may waver with noise, so it must last this many steps to be raised, and be gone that many to clear.
    on_steps: int = 1
    off_steps: int = 1


# These take a while to name, so what follows from them may be raised first.
DIAGNOSES = ("meter", "not_following", "runaway", "breaker", "silent")
# Whatever takes power away.
LOSSES = (
    "offline", "start_failed", "derated", "storage_limited", "not_following", "silent", "manual", "runaway",
    "breaker",
)  # fmt: skip
SHORTAGES = (*LOSSES, "split", "dark", "load_disobeys")

# These can be judged only while there is telemetry.
OF_THE_PLANT = {
    "offline": Kind(
        "alarm",
        "{device} {detail}",
        "{response}",
        "Find the cause and reset it, or take it out of service.",
        heading="Out of service",
        follows=("runaway", "breaker"),
    ),
    "split": Kind(
        "warning",
        "The ship has split into {detail}",
        "Each island is balanced by itself.",
        "Check that each island has enough running, and find why the line opened before it is closed.",
        heading=None,
        follows=("offline",),
    ),
    "dark": Kind(
        "alarm",
        "{device} is dark",
        "Its loads are picked up in order of priority once a source feeds it. {response}",
        "Start a set on this bus, or close a line to it if the bus is sound.",
        heading="No source feeds",
        follows=("offline", "dark"),
    ),
    "vital_shed": Kind(
        "alarm",
        "The vital load {device} is shed",
        "It gets the first power that is free. {response}",
        "Tell the bridge, and bring in any source that is stopped or in manual.",
        heading="Vital loads are shed",
        follows=(*SHORTAGES, "vital_shed"),
        off_steps=10,
    ),
    "imbalance": Kind(
        "warning",
        "{detail}",
        "The sources are moved as fast as they may be, and their governors take the rest.",
        "Watch the frequency. For a surplus, stop a set; for a shortfall, start one or reduce the load.",
        follows=(*SHORTAGES, "vital_shed"),
        on_steps=3,
        off_steps=10,
    ),
    "limit": Kind(
        "warning",
        "{detail}",
        "The command that breaks it least is sent.",
        "Reduce the load beyond the line, or start a set on that side.",
        follows=SHORTAGES,
        on_steps=3,
        off_steps=10,
    ),
    "generator_overload": Kind(
        "alarm",
        "{device} is above its rating",
        "It is told to give less. {response}",
        "If it stays there, check its governor, and start another set.",
        heading="Measured above its rating",
        follows=(*SHORTAGES, "generator_overload"),
        on_steps=3,
        off_steps=10,
    ),
    "line_overload": Kind(
        "alarm",
        "{device} is overloaded",
        "Power is moved to the sources beyond it, and loads there are shed if that is not enough.",
        "Start a set beyond the line, or reduce the load there.",
        heading="Overloaded",
        follows=SHORTAGES,
        on_steps=3,
        off_steps=10,
    ),
    "soc": Kind(
        "warning",
        "The charge of {device} is outside its limits",
        "It is not moved further out.",
        "Compare its state of charge with its own management system's.",
        heading="SoC is outside its limits",
        follows=("manual", "not_following"),
        off_steps=10,
    ),
    # Starts and stops.
    "start_failed": Kind(
        "alarm",
        "{device} did not start",
        "It may crank a little longer, and is then rested. Another is started if there is one. {response}",
        "Check its starting air, fuel and alarms. Then order a start, or take it out of service.",
        heading="Did not start",
    ),
    "stop_failed": Kind(
        "warning",
        "{device} did not stop",
        "It is given load again.",
        "Check its breaker and its governor, and stop it locally if it must stop.",
        heading="Did not stop",
    ),
    "no_reserve": Kind(
        "warning",
        "{detail}",
        "A set is started as soon as one is available.",
        "Start another set or make one available, and tell the bridge that a trip would cost vital loads.",
        follows=(*LOSSES, "split", "no_standby"),
    ),
    "no_standby": Kind(
        "warning",
        "No set can be started: {device} is in manual, unavailable or silent",
        "The running sets carry the load, and any shortage will be met by shedding.",
        "Put a standby set back in automatic.",
        heading="No set can be started. In manual, unavailable or silent",
        follows=("offline", "start_failed", "silent", "no_standby"),
    ),
    "order_blocked": Kind(
        "warning",
        "{device} is {detail}, but the ship cannot do without it",
        "It carries load until another source can. {response}",
        "Make another source available, or give it back to the controller.",
        heading=None,
        follows=(*LOSSES, "split"),
        on_steps=3,
        off_steps=10,
    ),
    "vital_held": Kind(
        "alarm",
        "{device} is vital in this mode, but is ordered off",
        "It is kept off, since someone may be working on it.",
        "Give it back to the controller, or tell the bridge that it is not to be had.",
        heading="Vital loads are ordered off",
    ),
    "shore_limit": Kind(
        "caution",
        "{detail}",
        "The rest of the load goes to storage and the sets.",
        "Ask the berth what its supply is rated for.",
    ),
    # Switchboards.
    "board_failed": Kind(
        "alarm",
        "The board {device} has failed",
        "No line is closed onto it, and loads with a second feed are moved.",
        "Find the fault. Once it is cleared, reset its breakers or order a line to close.",
        heading="Board failed",
        follows=("offline", "dark"),
    ),
    "open_failed": Kind(
        "alarm",
        "{device} did not open",
        "The ship is run with it closed, and it is tried again later.",
        "Tell the bridge that the boards are still joined. Check its breaker, or open it locally.",
        heading="Did not open",
    ),
    "close_failed": Kind(
        "warning",
        "{device} did not close",
        "Each side is run by itself, and it is tried again later. {response}",
        "Check its breaker and its synchroniser. Order it closed to try at once.",
        heading="Did not close",
    ),
    "line_needed": Kind(
        "warning",
        "{device} is to be open, but one side cannot do without it",
        "It stays closed until it can be unloaded with nothing shed.",
        "Tell the bridge that the boards are joined. Make a set available there, or reduce the load.",
        heading="Cannot be opened",
        follows=(*LOSSES, "no_standby"),
        off_steps=10,
    ),
    "transfer_failed": Kind(
        "warning",
        "{device} did not move to its other feed",
        "It is planned for where it says that it is, and tried again later.",
        "Check its transfer switch, or move it locally.",
        heading="Did not change feeds",
    ),
    # Equipment and meters.
    "derated": Kind(
        "warning",
        "{device} reports that it can give only {detail}",
        "It is asked for no more than that. {response}",
        "Find the cause at the engine, or take it out of service.",
        heading=None,
        off_steps=10,
    ),
    "storage_limited": Kind(
        "caution",
        "{device} reports that it can give only {detail}",
        "It is asked for no more than that. {response}",
        "Check its temperature and its cells, unless it is nearly empty.",
        heading=None,
        off_steps=10,
    ),
    "not_following": Kind(
        "warning",
        "{detail}",
        "It is held to that, and tried now and then for more. {response}",
        "Check its fuel, governor or converter, or take it out of service.",
        heading="Not doing as told",
        follows=("runaway", "breaker"),
    ),
    "runaway": Kind(
        "alarm",
        "{device} takes load that it is not given",
        "It is taken off the bus, if it can be stopped from here and anything else holds the bus. {response}",
        "Open its breaker if it stays on, stop the engine locally, and check its governor and fuel rack.",
        heading="Running away",
        off_steps=10,
    ),
    "breaker": Kind(
        "alarm",
        "The breaker of {device} {detail}",
        "The meters are believed, and not its contact. {response}",
        "Look at the breaker itself, and check its auxiliary contact.",
        heading="Breaker not as it reads",
    ),
    "under_frequency": Kind(
        "alarm",
        "The frequency of {device} is low",
        "More power is found, or loads are shed in their order, until it recovers. {response}",
        "Check the running sets' fuel and air, and bring in any source that is stopped or in manual.",
        heading="The frequency is low on",
        follows=(*SHORTAGES, "under_frequency"),
        off_steps=10,
    ),
    "manual": Kind(
        "caution",
        "{device} is in manual control",
        "It is counted for what it gives, and the others are moved around it.",
        "Put it back in automatic when the work is done.",
        heading="In manual control",
    ),
    "load_disobeys": Kind(
        "warning",
        "{device} draws more than it is allowed",
        "Its power is taken as fixed, and other loads give way to it.",
        "Check its breaker or drive, and stop it locally if need be.",
        heading="Not drawing as allowed",
        follows=("load_disobeys",),
    ),
    "meter": Kind(
        "warning",
        "The other meters contradict the power read for {device}",
        "Its power is worked out from the other meters.",
        "Check its transducer and wiring, and do not rely on that reading.",
        heading="The other meters contradict the power read for",
    ),
    "soc_meter": Kind(
        "warning",
        "The state of charge of {device} has frozen",
        "It is counted from the power instead, and so will drift.",
        "Check the link to its management system.",
        heading="SoC has frozen, and is being counted for",
        follows=("meter",),
    ),
    "power_mismatch": Kind(
        "warning",
        "{detail}",
        "What no meter explains is carried as a load that cannot be shed.",
        "Look for a load with no meter, or a meter with the wrong sign or unit.",
        follows=(*DIAGNOSES, "offline"),
        off_steps=10,
    ),
    "silent": Kind(
        "warning",
        "No telemetry from {device}",
        "It is left where it was, and counted only as far as the other meters show it.",
        "Check the device locally, and its link.",
        heading="No telemetry from",
        follows=("equipment", "silent"),
    ),
}
_OF_THE_CONTROLLER = {
    # Messages and clocks.
    "stale": Kind(
        "alarm",
        "{detail}",
        "Storage is brought to rest, and no set is stopped. If commands lapse, the plant's controls act.",
        "Watch the switchboard itself, and check the bridge and the network.",
        on_steps=3,
    ),
    "second_source": Kind(
        "alarm",
        "{detail}",
        "The first is believed until it falls silent.",
        "Stop the program that does not belong, such as a simulated plant.",
    ),
    "clock_jump": Kind(
        "caution",
        "{detail}",
        "It is followed as though one period had passed.",
        "If it happens again, check the plant's time source.",
    ),
    "dropped": Kind(
        "caution",
        "{detail}",
        "The rest of the telemetry is used.",
        "Check the sender's ids and units against the ship file.",
    ),
    "equipment": Kind(
        "warning",
        "{detail}",
        "Commands go on, but may not reach that equipment.",
        "Check the device and its link. The bridge's log has more.",
    ),
    # The controller and its computer.
    "fallback": Kind(
        "warning",
        "{detail}",
        "Every limit is still kept, but with no plan ahead. The policy is tried again in each step.",
        "If it lasts, read the controller's log, and check the computer's load.",
        on_steps=3,
        off_steps=10,
    ),
    "recorder": Kind(
        "caution",
        "{detail}",
        "Control goes on, and recording resumes by itself.",
        "Free some space on the disk, or check it.",
    ),
    "state": Kind(
        "warning",
        "{detail}",
        "Control goes on, but a restart would forget orders, off-times and the latest events.",
        "Free some space on the disk, or check it.",
    ),
    "reload": Kind(
        "caution",
        "{detail}",
        "The old ship file and keys stay in force.",
        "Correct the file, and reload again.",
    ),
    "standby_lost": Kind(
        "warning",
        "{detail}",
        "The active controller carries on, with none to take over from it.",
        "Check the other computer and its network.",
    ),
    "standby_unready": Kind(
        "caution",
        "{detail}",
        "It is sent what it lacks, and would take over only as a last resort.",
        "If it lasts, check that both have the same ship file.",
    ),
    "ships_differ": Kind(
        "warning",
        "{detail}",
        "The active controller's file is in force, and a changeover would bring in the other.",
        "Give both the same file, and reload them.",
    ),
}
KINDS = OF_THE_PLANT | _OF_THE_CONTROLLER
# For an alert that is remembered from a later release.
_UNKNOWN = Kind("warning", "{detail}", "This release does not know this alert.", "Acknowledge it.")


def kind_of(code: str) -> Kind:
    return KINDS.get(code, _UNKNOWN)
