//! A whole project, whichever files it came from.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::agent::AgentSpec;
use crate::command::Command;
use crate::data_type::Elementary;
use crate::declaration::Declaration;
use crate::mapping::Mapping;
use crate::network::Network;
use crate::plugin::PluginSpecs;
use crate::source::Span;
use crate::st::{Name, ValueText};
use crate::timing::{Companions, Declared, DeviceTiming, Traffic};

/// The `E_RESTART` block that every container has without declaring it.
pub const START_BLOCK: &str = "START";

#[derive(Clone, Debug, Default)]
pub struct Project {
    pub name: String,
    pub types: Vec<Declaration>,
    /// Files among the types that could not be read. They matter only if they are used.
    pub unreadable: Vec<crate::catalog::Unreadable>,
    pub devices: Vec<DeviceSpec>,
    /// Whether pin paths start with the container's name. In a `.sys` file they do not.
    pub paths_name_containers: bool,
    pub traffic: Traffic,
    pub companions: Companions,
    pub plugins: PluginSpecs,
    pub simulate: crate::simulation::SimulateSpec,
}

#[derive(Clone, Debug, Default)]
pub struct DeviceSpec {
    pub name: String,
    pub containers: Vec<ContainerSpec>,
    /// The commands of a boot file, applied after the containers.
    pub boot: Vec<Command>,
    pub drivers: Vec<DriverSpec>,
    /// `host:port` of the management protocol.
    pub management: Option<String>,
    /// `host:port` of the OPC UA server.
    pub opcua: Option<String>,
    /// The variables that operators may set and the events that they may trigger, as
    /// `Container.Block.PIN`.
    pub writable: Vec<Name>,
    /// Refuse to run a timed container without real-time scheduling.
    pub strict: bool,
    pub agent: Option<AgentSpec>,
    /// The whole system's, whether a matrix names this device or not.
    pub coordination: Option<Arc<crate::coordination::CoordinationSpec>>,
    /// `host:port` from which on it receives the connections of other devices.
    pub receives: Option<String>,
    pub mapping: Mapping,
    /// If it is declared, it applies to every change. Else the default applies to swaps alone.
    pub probation: Option<Probation>,
    pub retention: Retention,
    /// Without it, only the structure of a change is verified.
    pub verify: Option<crate::verification::VerifySpec>,
    pub timing: DeviceTiming,
}

impl DeviceSpec {
    pub fn without_networks(&self) -> Self {
        Self {
            name: self.name.clone(),
            containers: Vec::new(),
            boot: Vec::new(),
            drivers: self.drivers.clone(),
            management: self.management.clone(),
            opcua: self.opcua.clone(),
            writable: self.writable.clone(),
            agent: self.agent.clone(),
            coordination: self.coordination.clone(),
            receives: self.receives.clone(),
            mapping: self.mapping.clone(),
            verify: self.verify.clone(),
            ..*self
        }
    }
}

/// How RETAIN variables are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    pub every: Nanos,
    /// Start from initial values if the snapshot is damaged, instead of refusing to start.
    pub cold_if_damaged: bool,
}

impl Default for Retention {
    fn default() -> Self {
        Self { every: 1_000_000_000, cold_if_damaged: false }
    }
}

/// A change is rolled back if a fault, or more than `misses` late chains, follow within `window`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probation {
    pub window: Nanos,
    pub misses: u64,
}

impl Default for Probation {
    fn default() -> Self {
        Self { window: 3_000_000_000, misses: 0 }
    }
}

#[derive(Clone, Debug)]
pub struct ContainerSpec {
    pub name: Name,
    /// Flat, and without the [`START_BLOCK`].
    pub network: Network,
    pub settings: Settings,
    /// Relative deadlines of the chains that start at these event outputs.
    pub deadlines: Vec<(Name, Nanos)>,
    pub declared: Arc<Declared>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Settings {
    pub timing: Option<Timing>,
    pub on_fault: FaultPolicy,
    pub on_overflow: OverflowPolicy,
    /// The most events that may wait. Without it, the queue is sized from the network.
    pub queue: Option<u32>,
    /// The most loop passes and chart transitions in one run of one block.
    pub loop_budget: u32,
    /// As on FORTE, bad arithmetic and conversions yield 0 instead of a fault. They are counted
    /// and logged.
    pub lenient: bool,
    /// The processor that its thread is pinned to. Linux grants such a thread no `SCHED_DEADLINE`.
    pub cpu: Option<u32>,
    /// Its thread wakes this long before a timer is due, and spins for the rest.
    pub spin: Nanos,
}

impl Settings {
    pub const MAX_CPU: u32 = 1023;
    pub const MAX_SPIN: Nanos = 1_000_000;
    pub const MAX_QUEUE: u32 = 1 << 22;

    /// What 4diac applications expect.
    pub fn for_4diac() -> Self {
        Self { on_overflow: OverflowPolicy::DropNewest, lenient: true, ..Self::default() }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            timing: None,
            on_fault: FaultPolicy::SafeStop,
            on_overflow: OverflowPolicy::Fault,
            queue: None,
            loop_budget: 10_000_000,
            lenient: false,
            cpu: None,
            spin: 0,
        }
    }
}

/// Readers ensure `0 < budget <= deadline <= period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Timing {
    pub period: Nanos,
    /// Reserved in every deadline. Without it, the timing analysis derives a reservation.
    pub budget: Option<Nanos>,
    /// Also the deadline of chains that timers and services start, unless they declare one.
    pub deadline: Nanos,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FaultPolicy {
    /// The container stops, and its outputs take their safe values.
    SafeStop,
    /// The container starts again from its initial values.
    Restart,
    /// The container goes on, and this event input gets a reconfiguration event.
    Raise(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum OverflowPolicy {
    Fault,
    /// The event that does not fit is lost. It is counted and logged.
    DropNewest,
}

/// One connection of an I/O driver, such as one Modbus server.
#[derive(Clone, Debug, PartialEq)]
pub struct DriverSpec {
    pub name: Name,
    /// The driver that a plugin offers, such as `modbus-tcp`.
    pub driver: Name,
    /// What these mean is up to the driver.
    pub settings: IndexMap<String, (String, Span)>,
    pub points: Vec<PointSpec>,
}

/// A named value in the field. `IX`, `QW` and their kin bind to it through `PARAMS`.
#[derive(Clone, Debug, PartialEq)]
pub struct PointSpec {
    pub name: Name,
    /// In the driver's own notation.
    pub address: Name,
    /// As blocks see it: BOOL, a bit string or a number.
    pub data_type: Elementary,
    pub direction: PointDirection,
    pub options: PointOptions,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PointOptions {
    /// The type that the device has, if it is another.
    pub raw: Option<Elementary>,
    pub scale: Option<Scale>,
    /// What a bad input reads as, instead of what its driver's `on_loss` says.
    pub on_loss: Option<OnLoss>,
    /// An input that has not been read for this long is bad.
    pub max_age: Option<Nanos>,
    /// Blocks play the plant to it, and its driver leaves it alone.
    pub simulated: bool,
}

/// A straight line through two pairs of values. Readers ensure that each pair differs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub raw: [f64; 2],
    pub value: [f64; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub enum OnLoss {
    Hold,
    Substitute(ValueText),
}

#[derive(Clone, Debug, PartialEq)]
pub enum PointDirection {
    Input,
    /// `safe` is written whenever no running container drives the point. Without it, zero is.
    Output {
        safe: Option<ValueText>,
    },
}
