"""The controller's parts, wired together, and the key under which each is stored."""

from typing import ClassVar

from shipems_controller import memory
from shipems_controller.alerts.event_log import EventLog
from shipems_controller.dispatch.dispatcher import Dispatcher
from shipems_controller.dispatch.outbox import Outbox
from shipems_controller.estimation.estimator import Estimator
from shipems_controller.forecast.corrector import ForecastCorrector
from shipems_controller.intake.intake import Intake
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.orders.book import OrderBook
from shipems_controller.orders.carrying_out import CarryingOut
from shipems_controller.orders.desk import Desk
from shipems_controller.orders.judge import Judge
from shipems_controller.policies.catalogue import Choice, entry_for, make_policy
from shipems_controller.policies.policy import Policy
from shipems_controller.reporting.reporter import Reporter
from shipems_controller.scheduling.scheduler import scheduler_for
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.switchboards.switchboards import switchboards_for
from shipems_protocol.ship.ship import Ship


class Parts(Remembering):
    """`policy` stands in for the named one, as the daemon's solver process does.

    With `advise`, the step is the same, but nobody obeys the command.
    """

    REMEMBERS: ClassVar[Remembers] = {
        "intake": ("intake", "part"),
        "estimator": ("estimator", "part"),
        "foresight": ("corrector", "part"),
        "block_loading": ("dispatcher.constraints.pickup", "part"),
        "scheduler": ("scheduler", "part"),
        "switchboards": ("switchboards", "part"),
        "switchings": ("reporter.lookout.switchboards", "part"),
        "reporter": ("reporter", "part"),
        "corrections": ("reporter.corrections", "part"),
        "orders": ("orders", "part"),
        "desk": ("desk", "part"),
        "alerts": ("alerts", "part"),
        "happenings": ("reporter.lookout.happenings", "part"),
        "adviser": ("outbox.adviser", "part"),
        "command": ("outbox.stored_command", "whole"),
        "cause": ("outbox.cause", "whole"),
        "stale_periods": ("intake.stale_periods", "whole"),
        "waited_for_all": ("intake.has_waited", "whole"),
    }

    def __init__(
        self,
        ship: Ship,
        policy_name: Choice = "lookahead",
        policy: Policy | None = None,
        *,
        advise: bool = False,
    ) -> None:
        self.arrays, self.entry = arrays, entry = ShipArrays(ship), entry_for(policy_name)
        self.policy, self._ids = policy or make_policy(arrays, policy_name), memory.device_ids(ship)
        self.intake = intake = Intake(arrays)
        intake.readings.obeyed = not advise
        self.estimator = estimator = Estimator(arrays, intake.readings, live=entry.live)
        self.corrector = ForecastCorrector(
            arrays,
            intake.readings,
            estimator.off_timers,
            priced=entry.priced,
            reads_forecast=entry.reads_forecast,
        )
        self.scheduler = scheduler = scheduler_for(arrays, intake.readings, estimator, entry)
        self.switchboards = boards = switchboards_for(arrays, intake.readings, estimator, scheduler, entry)
        self.dispatcher = Dispatcher(arrays, entry, self.policy, scheduler, self.corrector.swing)
        self.outbox = Outbox(arrays, estimator, scheduler, boards, self.corrector.swing, advise=advise)
        self.log = EventLog()
        self.orders = orders = OrderBook(ship, self.log)
        self.crew = CarryingOut(arrays, estimator, scheduler, orders)
        self.reporter = Reporter(
            arrays, policy_name, intake, estimator, scheduler, self.corrector, self.outbox, self.crew
        )
        self.alerts = self.reporter.lookout.alerts
        self.desk = Desk(orders, Judge(arrays, intake, estimator, scheduler, orders), self.alerts)
