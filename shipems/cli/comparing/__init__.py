"""The forms of `shipems compare`."""

from dataclasses import dataclass

from shipems.studies.batch.packed_policy import PackedPolicy, pack
from shipems.studies.batch.tasks import Failure
from shipems.studies.compare import REFERENCE
from shipems_controller.policies.catalogue import Choice


@dataclass(frozen=True)
class Contest:
    """Which policies are compared, by the name of each one's column, and where they are run."""

    policies: dict[str, Choice]
    reference_named: bool
    time_limit_s: float
    jobs: int | None
    dask: str | None

    def packed(self) -> dict[str, PackedPolicy]:
        """Raises InputError for a user's class that cannot serve."""
        for choice in self.policies.values():
            if not isinstance(choice, str):
                choice.check()
        return {name: pack(choice, travels=self.dask is not None) for name, choice in self.policies.items()}

    def excuses(self, name: str, failure: Failure) -> bool:
        """A case that fho cannot plan is no mistake unless fho was asked for."""
        return (name, failure.status) == (REFERENCE, 2) and not self.reference_named
