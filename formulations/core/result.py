"""What a solve or a verification returns. It mirrors result.json, field for field."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from hubplan.cases.assets import Kind
from hubplan.cases.errors import CaseError
from hubplan.cases.files import write_text
from hubplan.cases.scenario import Scenario
from hubplan.formulations.core.choices import TopologyName
from hubplan.formulations.core.documents import Record, file_in, read_versioned

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
FILE_NAME = "result.json"

Status = Literal["certified", "feasible", "rejected", "infeasible", "no_solution", "error"]
Series = tuple[float, ...]


class Violation(Record):
    """A broken limit or rule. `period` is the worst one; `value` and `limit` are None for a rule."""

    kind: str
    element: str
    name: str
    stage: int
    period: str | None = None
    value: float | None = None
    limit: float | None = None
    message: str


class Extreme(Record):
    """Where a quantity comes nearest to its limit."""

    quantity: str
    value: float
    unit: str
    element: str
    name: str
    stage: int
    period: str


class Costs(Record):
    """Present values. `total` and `losses` are None where there is no load flow.

    Under the `system` objective, `energy` is all that is bought. The losses are then a part of it.
    """

    total: float | None
    losses: float | None
    investment: dict[Kind, float]
    energy: float | None = None
    residual_value: float = 0.0
    """What the investments are still worth at the horizon's end. It is taken off the total."""


class Exact(Costs):
    feasible: bool
    violations: tuple[Violation, ...]
    extremes: tuple[Extreme, ...]


class ModelSize(Record):
    variables: int
    binaries: int
    constraints: int


class HistoryPoint(Record):
    """The best plan's cost, the bound, and the cuts made so far, some seconds into a solve."""

    seconds: float
    cost: float | None
    bound: float | None
    cuts: int


class ModelSummary(Record):
    """The formulation's own cost and bound, and the work of its method."""

    status: str
    total: float | None = None
    initial_total: float | None = None
    bound: float | None = None
    size: ModelSize | None = None
    rounds: int = 0
    cuts: int = 0
    plans_priced: int = 0
    search_seconds: float = 0.0
    """How many plans the local search evaluated, and for how long it ran."""
    plans_to_first: int | None = None
    """How many plans were evaluated up to the first exactly feasible one."""
    root_bound: float | None = None
    """The bound before the method first branched."""
    bound_from: str | None = None
    """The formulation whose equations gave the bound, or the relaxation that did in their place."""


class Deviation(Record):
    max: float
    mean: float


class Seconds(Record):
    total: float = 0.0
    hub: float = 0.0
    build: float = 0.0
    solve: float = 0.0
    verify: float = 0.0
    year: float = 0.0
    one_year_check: float = 0.0
    """Of the stated plan in all stages, without the hubs. It is no phase, as it may have run beside the method."""


class Reason(Record):
    """What happens without an investment, while the rest of the plan stays as it is.

    `stage` is the first in which a limit or criterion then fails, and `violation` the worst failure in it.
    `operating_saving` is the present value of the losses, or the energy, that the investment saves if nothing fails.
    """

    kind: Literal["supply", "limit", "reliability", "saving", "unneeded", "unknown"]
    message: str
    stage: int | None = None
    violation: Violation | None = None
    operating_saving: float | None = None


class Built(Record):
    """`where` names the site's nodes, and `replaces` the type that was there. `cost` is the present value of `paid`."""

    kind: Kind
    site: str
    type: str
    stage: int
    cost: float
    where: str
    replaces: str | None
    residual_value: float = 0.0
    paid: float | None = None
    reason: Reason | None = None


class Dispatch(Record):
    p_mw: Series
    q_mvar: Series


class StoreDay(Record):
    charge_kw: Series
    discharge_kw: Series
    stored_kwh: Series


class HubOperation(Record):
    """A hub site's periods, and its mean day's bills.

    With the hub off, or with imports that a plan only states, the last three are None.
    """

    electric_kw: Series
    gas_kw: Series
    cost_per_day: float
    electricity_cost_per_day: float
    gas_cost_per_day: float
    dispatch_factor: Series | None = None
    battery: StoreDay | None = None
    heat_store: StoreDay | None = None


class NetworkState(Record):
    voltage_pu: dict[str, Series]
    angle_deg: dict[str, Series]
    p_mw: dict[str, Series]
    q_mvar: dict[str, Series]
    pressure_bar_abs: dict[str, Series]
    flow_m3h: dict[str, Series]


class Switching(Record):
    """The existing feeders and pipes that a stage opens and closes, since the stage before or since today."""

    opens: dict[Kind, tuple[str, ...]] = Field(default_factory=dict)
    closes: dict[Kind, tuple[str, ...]] = Field(default_factory=dict)


class WorstStep(Record):
    """The step of series.csv, counted from 1, in which a limit is passed by the greatest share."""

    step: int
    time: str
    violation: Violation


class YearCheck(Record):
    """A stage in every step of series.csv. `worst` is None if every step keeps every limit.

    The losses are of one year. They are None if some step, or some typical period, has no load flow.
    """

    steps: int
    steps_in_violation: int
    hours_in_violation: float
    worst: WorstStep | None
    losses_mwh: float | None
    typical_losses_mwh: float | None
    redispatched_steps: int = 0
    """Those that keep their limits only with a new dispatch of the generators."""
    extremes: tuple[Extreme, ...] = ()


class AddedStep(Record):
    """A step of series.csv, counted from 1, that a solve added to every stage as the stress case `period`.

    `reason` is the violation that an earlier plan had in it, in `stage`.
    """

    step: int
    time: str
    period: str
    stage: int
    reason: str


class FeederFault(Record):
    """After the feeders `opened` have isolated the fault, the ties `closed` supply what is downstream of it.

    `restored_by` is the first of those. `unserved_kw` is the load at the peak that waits for the repair.
    """

    feeder: str
    restored_by: str | None
    unserved_kw: float
    opened: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()


class Reliability(Record):
    """For one year of a stage. An index is None where the case lacks failure rates, or for the first two customers."""

    saifi: float | None
    saidi_hours: float | None
    eens_mwh: float | None
    peak_period: str
    n_minus_1: tuple[FeederFault, ...]


class Criteria(Record):
    """The reliability that every stage must have. `cost_without` is that of the best plan found without them."""

    max_saidi_hours: float | None = None
    n_minus_1: bool = False
    cost_without: float | None = None

    def __bool__(self) -> bool:
        return self.n_minus_1 or self.max_saidi_hours is not None


class Failure(Record):
    """The violations of one kind, by so many elements of one kind."""

    count: int
    worst: Violation
    message: str


class DoNothing(Record):
    """A stage with nothing built and today's switching. `losses` is a present value, if there is a load flow.

    Where the case leaves loops closed that must be open, the open points are those of the plan's first stage.
    """

    switched_as_today: bool
    failures: tuple[Failure, ...]
    losses: float | None


class StageResult(Record):
    stage: int
    in_service: dict[Kind, tuple[str, ...]]
    generators: dict[str, Dispatch]
    hubs: dict[str, HubOperation]
    costs: Costs
    losses_kw: Series | None
    model: NetworkState | None
    exact: NetworkState
    opened: dict[Kind, tuple[str, ...]] = Field(default_factory=dict)
    """The feeders and pipes that exist in the case, and are not in service."""
    switching: Switching = Switching()
    years: str | None = None
    """A label such as 2031–2035, if the case has a start year."""
    year: YearCheck | None = None
    """None if the case has no series.csv, or the plan was not checked against it."""
    reliability: Reliability | None = None
    """None if the case has no failure rates and no criteria were given, or the feeders are not radial."""
    loading_percent: dict[Kind, dict[str, Series]] = Field(default_factory=dict)
    """Of each site's rating. A feeder's is that of its more loaded end."""
    substations: dict[str, Dispatch] = Field(default_factory=dict)
    city_gates_m3h: dict[str, Series] = Field(default_factory=dict)
    do_nothing: DoNothing | None = None


class PeriodLabel(Record):
    name: str
    day: str | None = None


class Topologies(Record):
    electricity: TopologyName = "radial"
    gas: TopologyName = "radial"


class Result(Record):
    """A plan with its exact cost and what is proved of it, or the reason that there is none."""

    format: int = FORMAT
    case: str
    case_hash: str
    currency: str | None = None
    scenario: Scenario
    formulation: str | None = None
    method: str | None = None
    objective: str = "network"
    topology: Topologies = Topologies()
    hub_dispatch: str = "stage"
    fixed: bool = False
    """Whether the investments were held. Any bound or proof is then of the plans that make just those."""
    fixed_until: int | None = None
    """If only some stages' investments were held, the last of those. The plans may make any others after it."""
    criteria: Criteria | None = None
    options: dict[str, str | bool | int | float | None] = Field(default_factory=dict)
    overrides: dict[str, str | int | float] = Field(default_factory=dict)
    versions: dict[str, str] = Field(default_factory=dict)
    seconds: Seconds = Seconds()
    status: Status
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    found_by: Literal["start", "solver"] | None = None
    model: ModelSummary | None = None
    exact: Exact | None = None
    lower_bound: float | None = None
    certified_gap: float | None = None
    deviations: dict[str, Deviation | None] | None = None
    initial_deviations: dict[str, Deviation | None] | None = None
    history: tuple[HistoryPoint, ...] = ()
    investments: tuple[Built, ...] = ()
    stages: tuple[StageResult, ...] = ()
    added_steps: tuple[AddedStep, ...] = ()
    """Each series of the stages has the case's periods, and then these."""
    periods: tuple[PeriodLabel, ...] = ()
    """Those of the stages' series, with the added steps."""

    def to_json(self) -> str:
        return self.model_dump_json(indent=1) + "\n"

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json into `folder`, which is made if need be, and return the file's path."""
        path = Path(folder) / FILE_NAME
        write_text(path, self.to_json())
        return path

    # These import late, as what they call is built on this module, and pandas is slow to import.

    def tables(self) -> dict[str, "pd.DataFrame"]:
        """DataFrames by name: the plan's CSV files, such as investments and voltages, and its costs and checks."""
        from hubplan.formulations.core.result_frames import result_frames

        return result_frames(self)

    def __repr__(self) -> str:
        from hubplan.formulations.core.result_display import result_line

        return result_line(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from hubplan.formulations.core.result_display import result_html

        return result_html(self)


def output_folder(folder: str | os.PathLike[str]) -> Path:
    """Make the folder and try it, so that a long solve does not end in a file that cannot be written."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise CaseError.at(str(path), f"expected a folder that can be written: {error.strerror}") from None
    return path


def relative_gap(upper: float, lower: float) -> float:
    return (upper - lower) / upper if upper > 0 else 0.0


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result.json, or the one in a folder. Raises `CaseError` if it is not a result."""
    return read_versioned(Result, file_in(path, FILE_NAME), FORMAT)
