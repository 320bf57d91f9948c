//! The variables under `Manager` that tell how the device is doing.

use std::cell::OnceCell;
use std::sync::Arc;

use bumpless_model::report::{
    AgentStatus, ContainerStatus, DriverStatus, Management, PointStatus, Status,
};
use bumpless_model::timing::Histogram;
use bumpless_model::verification::Progress;
use bumpless_model::{DataType, Nanos};
use opcua::types::DataTypeId::{Boolean, Double, Duration, String as Text, UInt32, UInt64};
use opcua::types::{DataTypeId, StatusCode, Variant};

use super::method::json;
use super::types::built_in;
use super::variant::variant;
use super::{MANAGER, STATUS, VARIABLES, VERIFICATION};

/// A name, a type, a description, and where the value comes from.
type Row<T> = (&'static str, DataTypeId, &'static str, fn(&T) -> Variant);

const DEVICE: [Row<Status>; 5] = [
    ("Version", UInt64, "The version that runs", |own| own.version.into()),
    ("Release", Text, "The release of Bumpless", |_| env!("CARGO_PKG_VERSION").into()),
    ("Uptime", Duration, "The time since the device started", |own| millis(own.uptime_ns)),
    ("OnProbation", Boolean, "Whether a change is on probation", |own| {
        own.probation_ns.is_some().into()
    }),
    ("StoreProblems", Text, "What the disk is not keeping", |own| {
        own.store.problems.join("; ").into()
    }),
];

const AGENT: [Row<AgentStatus>; 4] = [
    ("Active", Text, "The mode that runs", |own| own.mode.clone().into()),
    ("Wanted", Text, "The mode that the agent waits to enter", |own| {
        own.wanted.clone().unwrap_or_default().into()
    }),
    ("Manual", Boolean, "Whether an operator has chosen it", |own| own.manual.into()),
    ("Switches", UInt64, "Switches so far", |own| own.switches.into()),
];

const CONTAINER: [Row<ContainerStatus>; 12] = [
    ("State", Text, "idle, running, stopped or killed", |own| own.state.to_string().into()),
    ("RequestedPolicy", Text, "The scheduling asked for", |own| {
        own.requested_policy.clone().into()
    }),
    ("ActualPolicy", Text, "The scheduling granted", |own| own.actual_policy.clone().into()),
    ("Load", Double, "Its share of one processor in the latest second", |own| own.load.into()),
    ("Events", UInt64, "Events taken from the queue", |own| own.counters.events.into()),
    ("Cycles", UInt64, "Releases of cyclic timers", |own| own.counters.cycles.into()),
    ("MissedCycles", UInt64, "Releases that were skipped", |own| own.counters.missed_cycles.into()),
    ("Overruns", UInt64, "Spells of work longer than reserved", |own| own.counters.overruns.into()),
    ("DeadlineMisses", UInt64, "Chains that ended late", |own| own.counters.deadline_misses.into()),
    ("LostEvents", UInt64, "Events that did not fit in the queue", |own| {
        own.counters.lost_events.into()
    }),
    ("Faults", UInt64, "Faults so far", |own| own.counters.faults.into()),
    ("LastFault", Text, "The latest fault", |own| {
        own.last_fault.clone().unwrap_or_default().into()
    }),
];

type Times = fn(&ContainerStatus) -> &Histogram;

const HISTOGRAMS: [(&str, Times); 2] =
    [("Latency", |own| &own.latency), ("Execution", |own| &own.execution)];

const TIMES: [Row<Histogram>; 5] = [
    ("Count", UInt64, "How many times were taken", |own| own.count().into()),
    ("Mean", Duration, "Their mean", |own| millis(own.sum_ns / own.count().max(1) as Nanos)),
    ("Median", Duration, "Half were within this", |own| millis(own.quantile(0.5))),
    ("P99", Duration, "99 % were within this", |own| millis(own.quantile(0.99))),
    ("Max", Duration, "The longest", |own| millis(own.max_ns)),
];

const DRIVER: [Row<DriverStatus>; 6] = [
    ("Healthy", Boolean, "Whether the connection works", |own| own.healthy.into()),
    ("Detail", Text, "The last error, or what it is connected to", |own| own.detail.clone().into()),
    ("Rounds", UInt64, "Exchanges with the field device", |own| own.rounds.into()),
    ("FailedRounds", UInt64, "Exchanges that failed", |own| own.failed_rounds.into()),
    ("Restarts", UInt64, "Restarts of its child process", |own| own.restarts.into()),
    ("BadPoints", UInt64, "Points without a good value", |own| (own.bad_points as u64).into()),
];

const PROGRESS: [Row<Progress>; 4] = [
    ("Check", Text, "The check that is under way", |own| own.check.clone().into()),
    ("ChecksDone", UInt32, "The checks that are done", |own| own.checks_done.into()),
    ("Checks", UInt32, "All checks of this verification", |own| own.checks.into()),
    ("States", UInt64, "The states explored so far", |own| own.states.into()),
];

/// `None` if what it tells of is gone.
type Reader = dyn Fn(&Snapshot<'_>) -> Option<(Variant, StatusCode)> + Send + Sync;

#[derive(Clone)]
pub struct Figure {
    pub data_type: DataTypeId,
    pub is_array: bool,
    pub description: &'static str,
    pub read: Arc<Reader>,
}

/// Asks the device for each thing at most once, so that the figures of a request agree.
pub struct Snapshot<'a> {
    device: &'a dyn Management,
    status: OnceCell<Status>,
    points: OnceCell<Vec<PointStatus>>,
    progress: OnceCell<Option<Progress>>,
}

impl<'a> Snapshot<'a> {
    pub fn new(device: &'a dyn Management) -> Self {
        let (status, points, progress) = Default::default();
        Self { device, status, points, progress }
    }

    fn status(&self) -> &Status {
        self.status.get_or_init(|| self.device.status())
    }

    fn progress(&self) -> &Option<Progress> {
        self.progress.get_or_init(|| self.device.verification())
    }

    fn container(&self, name: &str) -> Option<&ContainerStatus> {
        self.status().containers.iter().find(|own| own.name == name)
    }
}

fn millis(time: Nanos) -> Variant {
    (time as f64 / 1e6).into()
}

fn figure(
    data_type: DataTypeId,
    description: &'static str,
    read: impl Fn(&Snapshot<'_>) -> Option<Variant> + Send + Sync + 'static,
) -> Figure {
    let read = Arc::new(move |snapshot: &Snapshot<'_>| Some((read(snapshot)?, StatusCode::Good)));
    Figure { data_type, is_array: false, description, read }
}

/// The figures of a table, for the thing that `find` picks.
fn table<T: 'static>(
    owner: String,
    rows: &'static [Row<T>],
    find: impl for<'a> Fn(&'a Snapshot<'_>) -> Option<&'a T> + Clone + Send + Sync + 'static,
) -> impl Iterator<Item = (String, Figure)> {
    rows.iter().map(move |&(name, data_type, description, value)| {
        let find = find.clone();
        (format!("{owner}.{name}"), figure(data_type, description, move |own| find(own).map(value)))
    })
}

fn point(index: usize, point: &PointStatus) -> (String, Figure) {
    let (name, data_type): (_, DataType) = (point.name.clone(), point.value.data_type.clone());
    let read = move |snapshot: &Snapshot<'_>| {
        let all = snapshot.points.get_or_init(|| snapshot.device.points());
        let own = all.get(index).filter(|own| own.name == name)?;
        let bad = StatusCode::UncertainNoCommunicationLastUsableValue;
        Some((variant(own.value.as_ref()), if own.is_good { StatusCode::Good } else { bad }))
    };
    let description = if point.is_output { "An output point" } else { "An input point" };
    let figure = Figure {
        data_type: built_in(&data_type),
        is_array: false,
        description,
        read: Arc::new(read),
    };
    (format!("{MANAGER}.IO.{}.Points.{}", point.driver, point.name), figure)
}

/// Each with its path.
pub fn all(status: &Status, points: &[PointStatus]) -> Vec<(String, Figure)> {
    let variables = figure(Text, "The path of every variable", |own| {
        let variables = own.device.variables();
        let paths =
            variables.iter().map(|own| format!("{}.{}.{}", own.resource, own.block, own.name));
        Some(paths.collect::<Vec<_>>().into())
    });
    let is_running = figure(Boolean, "Whether a change is being verified", |own| {
        Some(own.progress().is_some().into())
    });
    let mut all = vec![
        (
            STATUS.into(),
            figure(Text, "The state of the device, as JSON", |own| Some(json(own.status()))),
        ),
        (VARIABLES.into(), Figure { is_array: true, ..variables }),
        (format!("{VERIFICATION}.Running"), is_running),
    ];
    all.extend(table(MANAGER.into(), &DEVICE, |own| Some(own.status())));
    static NO_PROGRESS: Progress =
        Progress { check: String::new(), checks_done: 0, checks: 0, states: 0 };
    all.extend(table(VERIFICATION.into(), &PROGRESS, |own| {
        own.progress().as_ref().or(Some(&NO_PROGRESS))
    }));
    if status.agent.is_some() {
        all.extend(table(format!("{MANAGER}.Mode"), &AGENT, |own| own.status().agent.as_ref()));
    }
    for container in &status.containers {
        let (owner, name) =
            (format!("{MANAGER}.Containers.{}", container.name), container.name.clone());
        all.extend(table(owner.clone(), &CONTAINER, move |own| own.container(&name)));
        for (part, times) in HISTOGRAMS {
            let name = container.name.clone();
            all.extend(table(format!("{owner}.{part}"), &TIMES, move |own| {
                own.container(&name).map(times)
            }));
        }
    }
    for driver in &status.io {
        let (owner, name) = (format!("{MANAGER}.IO.{}", driver.name), driver.name.clone());
        all.extend(table(owner, &DRIVER, move |own| {
            own.status().io.iter().find(|own| own.name == name)
        }));
    }
    all.extend(points.iter().enumerate().map(|(index, own)| point(index, own)));
    all
}
