//! What a project says about time, for the timing analysis.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{Diagnostic, Location, Nanos, Span};

/// No declared time is longer, so that sums and products of times fit in 128 bits. About 13 days.
pub const MAX_TIME: Nanos = 1 << 50;

/// A declaration about the thing with a name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry<T> {
    pub name: String,
    pub place: Option<Location>,
    pub value: T,
}

impl<T> Entry<T> {
    pub fn error(&self, code: &str, message: String) -> Diagnostic {
        let location = self.place.clone().map(Box::new);
        Diagnostic { location, ..Diagnostic::error(code, &Span::default(), message) }
    }
}

/// A container's part. Names are paths within the container.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Declared {
    /// Of the key `timing`.
    pub place: Option<Location>,
    /// By event output.
    pub sources: Vec<Entry<Arrivals>>,
    pub bounds: Vec<Bound>,
    /// By block or type, with or without an event input, or `*` for all others.
    pub execution: Vec<Entry<Execution>>,
    /// By `TYPE.EVENT`, margin included. `None` if the device was never measured.
    pub measured: Option<BTreeMap<String, Execution>>,
    /// By event input: how often it can occur for one event of a source.
    pub loops: Vec<Entry<u32>>,
    /// Shedding spares the higher ones.
    pub priority: Option<i64>,
    /// How far a remedy may stretch the container's period.
    pub max_period: Option<Nanos>,
    /// The remedy in force.
    pub stretch: Stretch,
    /// The longest time that the container may work without a rest.
    pub watchdog: Option<Nanos>,
    /// By event input.
    pub handlers: Vec<Entry<Alarm>>,
}

/// From the event output that it names to the end of this event input's run.
pub type Bound = Entry<(String, Nanos)>;

/// What can raise a reconfiguration event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Alarm {
    /// The budget was exceeded, or a cycle was missed.
    Overrun,
    DeadlineMiss,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrivals {
    /// The phase on the device's clock. With it, events come at whole periods after it.
    pub release: Option<Nanos>,
    /// Or the least gap. A cyclic timer has its own.
    pub period: Option<Nanos>,
    pub is_sporadic: bool,
    pub jitter: Nanos,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Execution {
    pub best: Nanos,
    pub worst: Nanos,
}

impl Execution {
    #[must_use]
    pub fn spanning(self, other: Self) -> Self {
        Self { best: self.best.min(other.best), worst: self.worst.max(other.worst) }
    }
}

/// A ratio by which times grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stretch {
    pub from: Nanos,
    pub to: Nanos,
}

impl Default for Stretch {
    fn default() -> Self {
        Self { from: 1, to: 1 }
    }
}

impl Stretch {
    pub fn of(self, time: Nanos) -> Nanos {
        if self.from == self.to {
            return time;
        }
        (i128::from(time) * i128::from(self.to) / i128::from(self.from.max(1))).min(MAX_TIME.into())
            as Nanos
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scheduling {
    Deadline,
    Fifo,
}

/// The computer under a device. What is left out is measured where the analysis runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeclaredPlatform {
    pub processors: Option<u32>,
    pub scheduling: Option<Scheduling>,
    /// From the time at which a thread is due until it runs.
    pub latency: Option<Nanos>,
    /// The processor time that the runtime takes for each event.
    pub overhead: Option<Nanos>,
    /// The same for each event of a source, with its sleep and wake-up.
    pub wake_up: Option<Nanos>,
    /// Of a commit or a switch of mode that moves no state.
    pub pause: Option<Nanos>,
}

impl DeclaredPlatform {
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            processors: self.processors.or(other.processors),
            scheduling: self.scheduling.or(other.scheduling),
            latency: self.latency.or(other.latency),
            overhead: self.overhead.or(other.overhead),
            wake_up: self.wake_up.or(other.wake_up),
            pause: self.pause.or(other.pause),
        }
    }
}

/// A device's part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceTiming {
    pub platform: DeclaredPlatform,
    pub forbids_power_rise: bool,
}

/// What passes between a project's containers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub links: Vec<Entry<Link>>,
    /// Both ends are `Device.Container.Block.EVENT`. A project of one device may leave it out.
    pub bounds: Vec<Bound>,
}

/// A medium that carries one frame at a time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub devices: Vec<String>,
    pub bit_rate: u64,
    /// The bytes that each frame has beside its data, and the most data in one.
    pub frame_overhead: u32,
    pub frame_data: u32,
    /// Through both devices' network stacks and the wire.
    pub latency: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RemedyKind {
    CommonPeriod,
    CommonWcet,
    ShedByPriority,
    ShedByUtilisation,
    Stretch,
}

impl RemedyKind {
    pub const ALL: [Self; 5] = [
        Self::CommonPeriod,
        Self::CommonWcet,
        Self::ShedByPriority,
        Self::ShedByUtilisation,
        Self::Stretch,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::CommonPeriod => "common-period",
            Self::CommonWcet => "common-wcet",
            Self::ShedByPriority => "shed-by-priority",
            Self::ShedByUtilisation => "shed-by-utilisation",
            Self::Stretch => "stretch",
        }
    }
}

/// What a remedy does to a device's containers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Adjustment {
    /// A container's cycles and deadlines grow in proportion to its period.
    pub periods_ns: BTreeMap<String, Nanos>,
    pub shed: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    /// Of all processors together, in the heaviest mode.
    pub utilisation: f64,
    /// The share of full power, if speed and voltage follow the load.
    pub power: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remedy {
    pub kind: RemedyKind,
    /// What it does, or why there is none of this kind.
    pub description: String,
    /// `None` if there is none.
    pub load: Option<Load>,
    /// `None` unless a swap can apply it.
    pub adjustment: Option<Adjustment>,
}

/// What the files `measured.ron` and `remedy.ron` hold, by device.
#[derive(Clone, Debug, PartialEq)]
pub struct Companions {
    /// That of `project.ron`. Other kinds of project have no companions.
    pub folder: Option<PathBuf>,
    /// Worst times count this many times as long, and best times as short.
    pub margin: f64,
    /// Without the times of types that have changed since.
    pub measured: BTreeMap<String, Measured>,
    pub remedies: BTreeMap<String, Adjustment>,
}

/// As observed, without the margin.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measured {
    pub platform: DeclaredPlatform,
    /// By `TYPE.EVENT`.
    pub execution: BTreeMap<String, Execution>,
}

impl Default for Companions {
    fn default() -> Self {
        let (measured, remedies) = Default::default();
        Self { folder: None, margin: 1.5, measured, remedies }
    }
}

/// What the timing analysis adds to the report of a change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Advice {
    pub device: String,
    pub load: Load,
    pub before: Option<Load>,
    pub remedies: Vec<Remedy>,
}

/// Counts of times.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Histogram {
    /// How many were at most each of the [`Histogram::LIMITS`] and above the one before; then how
    /// many were above all.
    pub counts: Vec<u64>,
    pub sum_ns: Nanos,
    pub max_ns: Nanos,
}

impl Histogram {
    /// 1, 2 and 5 times each power of ten, from a microsecond to five seconds.
    pub const LIMITS: [Nanos; 21] = {
        let (mut limits, mut at) = ([0; 21], 0);
        while at < limits.len() {
            limits[at] = [1000, 2000, 5000][at % 3] * 10i64.pow(at as u32 / 3);
            at += 1;
        }
        limits
    };

    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// A time that this share of the counted ones did not exceed.
    pub fn quantile(&self, share: f64) -> Nanos {
        let (wanted, mut seen) = (self.count() as f64 * share, 0);
        let reaches = |count: &u64| {
            seen += count;
            seen as f64 >= wanted
        };
        let limit = self.counts.iter().position(reaches).and_then(|at| Self::LIMITS.get(at));
        limit.map_or(self.max_ns, |limit| self.max_ns.min(*limit))
    }
}
