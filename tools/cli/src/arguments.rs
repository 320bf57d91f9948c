//! The command line. Its flags are a promise to users' scripts.

mod access;

use std::path::PathBuf;
use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_model::timing::RemedyKind;
use bumpless_model::{Elementary, Nanos, Scope, Span, View};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};

pub use self::access::*;

pub const DEFAULT_DEVICE: &str = "opc.tcp://127.0.0.1:4840";
const EXIT_CODES: &str =
    "Exit codes: 0 holds or done, 1 refuted or refused, 2 bad input or usage, 3 inconclusive.";

/// A soft PLC for IEC 61499 that checks a change before making it.
#[derive(Parser)]
#[command(name = "bumpless", version, after_help = EXIT_CODES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a project, or an empty device that awaits deployment
    Run(Run),
    /// Run an example with its simulated plant, and change it live
    Demo(Demo),
    /// Run a coordinator without a device, or show a system's ledger
    Coordinate(Coordinate),
    /// Make a new project
    New {
        /// A folder that is empty or does not exist
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Check type files, projects and tests, each by itself
    Check(Check),
    /// Run a project on a virtual clock, hunt for failures, or replay one
    Sim(Box<Sim>),
    /// Run a project's scenario tests on a virtual clock
    Test(Test),
    /// Verify a project's structure and behaviour, and the swap to it
    Verify(crate::commands::verify::Arguments),
    /// Write a project as a model for other tools
    Export(crate::commands::export::Arguments),
    /// Judge whether a project or a table of tasks meets its deadlines, and offer remedies
    Timing(Timing),
    /// Show a running device's containers, scheduling, faults and I/O
    Status(Remote),
    /// Show a running device's variables as they change
    Watch(Watch),
    /// Change a running device to a project: show the plan, then apply it
    Swap(Swap),
    /// Take a running device back to its previous version
    Rollback(Remote),
    /// Show a running device's audit log
    History(History),
    /// Hold a running device's agent to a mode, or let it decide again
    Mode(Mode),
    /// Edit the scenarios or the matrix of a running reconfigurable block
    Edit(Edit),
    /// Hold a pin of a running device at a value, or release it
    Force(Force),
    /// Make, test and list plugins
    #[command(subcommand)]
    Plugin(crate::commands::plugin::Plugin),
    /// The child process that hosts a plugin
    #[command(hide = true)]
    PluginHost { state: PathBuf },
    /// End the verification that a running device is making
    Cancel(Remote),
    /// Manage the accounts that may log in to a device
    User(Administration<User>),
    /// Manage the certificates that a device trusts, and sign plugins
    Trust(Administration<Trust>),
    /// Check whether this computer is fit for real-time control, and say how to fix it
    Doctor(Doctor),
    /// Print the script that completes commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages
    #[command(hide = true)]
    Manual { folder: PathBuf },
    /// The child process that verifies a change
    #[command(hide = true)]
    Verifier,
    /// The child process that analyses a change's timing
    #[command(hide = true)]
    Analyst,
    /// The child process that checks its behaviour
    #[command(hide = true)]
    ModelChecker { seconds: u64, bytes: u64 },
}

#[derive(Args)]
pub struct Types {
    /// A folder of further block types
    #[arg(long = "types", value_name = "DIR")]
    pub folders: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Libraries {
    #[command(flatten)]
    pub types: Types,
    /// A folder of plugins
    #[arg(long, value_name = "DIR")]
    pub plugins: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Run {
    /// A project folder, or a project.ron, .sys or .fboot file
    pub project: Option<PathBuf>,
    /// Run only this one of the project's devices
    #[arg(long, value_name = "NAME")]
    pub device: Option<String>,
    #[command(flatten)]
    pub libraries: Libraries,
    /// The store: versions, retained values and the audit log
    #[arg(long, value_name = "DIR", default_value = ".bumpless")]
    pub state: PathBuf,
    /// Load the project's files, even if the store has a later version of them
    #[arg(long)]
    pub fresh: bool,
    /// Start retained variables from their initial values
    #[arg(long)]
    pub cold: bool,
    /// The size of each of a container's two flight recorder tapes, and of its state at most; 0 for none
    #[arg(long, value_name = "KIB", default_value_t = 256, value_parser = clap::value_parser!(u32).range(..=1 << 18))]
    pub recorder: u32,
    /// Measure the execution times, and write them to the project's measured.ron at the end
    #[arg(long)]
    pub measure: bool,
    #[command(flatten)]
    pub nats: Nats,
    /// Never take the coordinator's part, and leave it to other processes
    #[arg(long, requires = "nats")]
    pub no_coordinator: bool,
    /// Stop after this long, such as T#10s or 10s
    #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
    pub duration: Option<Nanos>,
    /// Serve 4diac's management protocol on host:port
    #[arg(long, value_name = "ADDR")]
    pub mgmt: Option<String>,
    /// Serve OPC UA on host:port
    #[arg(long, value_name = "ADDR")]
    pub opcua: Option<String>,
    /// Let every client do everything; only if every listener is on loopback
    #[arg(long)]
    pub no_auth: bool,
    #[command(flatten)]
    pub serving: Serving,
}

#[derive(Args)]
pub struct Demo {
    #[arg(default_value = "tank", value_parser = ["tank", "festo-enas"], ignore_case = true)]
    pub name: String,
    /// For tank: run only the plant, as a Modbus TCP server on host:port, until stopped
    #[arg(long, value_name = "ADDR")]
    pub plant: Option<String>,
    /// For tank: how long to show each controller
    #[arg(long = "phase", value_name = "DURATION", value_parser = duration, default_value = "T#7s")]
    pub phase: Nanos,
    /// For festo-enas: run on a virtual clock, this many times as fast as real time
    #[arg(long, value_name = "FACTOR", value_parser = clap::value_parser!(u32).range(1..))]
    pub speed: Option<u32>,
    /// Keep running at the end, for a look at the console, until stopped
    #[arg(long, conflicts_with = "speed")]
    pub stay: bool,
}

#[derive(Args)]
pub struct Nats {
    /// Coordinate with other machines over these NATS servers, such as tls://host:4222
    #[arg(long, value_name = "URL", value_delimiter = ',', requires = "system")]
    pub nats: Vec<String>,
    /// The name that all devices of this system share, and no other system on those servers
    #[arg(long, value_name = "NAME", requires = "nats")]
    pub system: Option<String>,
    /// A .creds file, or a file with the line user:password
    #[arg(long, value_name = "FILE", requires = "nats")]
    pub nats_credentials: Option<PathBuf>,
    /// The certificates, in PEM, that the servers' must be signed by
    #[arg(long, value_name = "FILE", requires = "nats")]
    pub nats_ca: Option<PathBuf>,
}

#[derive(Args)]
pub struct Coordinate {
    /// The project with the matrices; without it, the ledger is shown
    pub project: Option<PathBuf>,
    #[command(flatten)]
    pub libraries: Libraries,
    #[command(flatten)]
    pub nats: Nats,
    /// Print the ledger as JSON
    #[arg(long, conflicts_with = "project")]
    pub json: bool,
}

#[derive(Args)]
pub struct Check {
    /// Files, or folders to search
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub libraries: Libraries,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Sim {
    /// A project folder, a project.ron, .sys or .fboot file, or a device's recording of a fault
    pub project: PathBuf,
    #[command(flatten)]
    pub libraries: Libraries,
    /// Fire an event at the start, or at a time after it
    #[arg(long = "trigger", value_name = "PIN[@TIME]", value_parser = trigger)]
    pub triggers: Vec<(String, Nanos)>,
    /// Run for this much virtual time, instead of until nothing is queued
    #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
    pub duration: Option<Nanos>,
    #[command(flatten)]
    pub world: crate::commands::sim::World,
    #[command(flatten)]
    pub replay: crate::commands::sim::Replay,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Test {
    /// A project folder, or a project.ron, .sys or .fboot file; its tests are tests/*.test
    pub project: PathBuf,
    #[command(flatten)]
    pub libraries: Libraries,
    /// Run only the tests that have this text in their name or their file's name
    #[arg(long, value_name = "TEXT")]
    pub only: Vec<String>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Timing {
    /// A project, or a table with the columns name, wcet and period
    #[arg(value_name = "PROJECT|TASKS.csv")]
    pub input: PathBuf,
    #[command(flatten)]
    pub libraries: Libraries,
    /// The project or table before a change, whose power the remedies keep within
    #[arg(long, value_name = "OLD")]
    pub before: Option<PathBuf>,
    /// First measure the execution times in the simulator, and write them to measured.ron
    #[arg(long)]
    pub measure: bool,
    /// Measure for this much virtual time in each mode, instead of 10 s
    #[arg(long = "for", value_name = "DURATION", value_parser = duration, requires = "measure")]
    pub duration: Option<Nanos>,
    /// Write this remedy to remedy.ron
    #[arg(long, value_name = "REMEDY", value_parser = remedy())]
    pub apply: Option<RemedyKind>,
    /// Draw the schedule in this file
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Remote {
    /// The device's OPC UA server; `swap` takes one for each device, with commas between them
    #[arg(long, value_name = "URL", default_value = DEFAULT_DEVICE)]
    pub to: String,
    #[command(flatten)]
    pub login: Login,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Watch {
    /// Pins as Resource.Block.PIN, or whole blocks or resources; without any, all variables
    #[arg(value_name = "PIN")]
    pub pins: Vec<String>,
    #[command(flatten)]
    pub remote: Remote,
    /// The time between two readings
    #[arg(long, value_name = "DURATION", value_parser = duration, default_value = "T#200ms")]
    pub every: Nanos,
    /// Stop after this long; 0s reads once
    #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
    pub duration: Option<Nanos>,
}

#[derive(Args)]
pub struct Swap {
    /// A project folder, or a project.ron, .sys or .fboot file
    pub project: PathBuf,
    #[command(flatten)]
    pub types: Types,
    #[command(flatten)]
    pub remote: Remote,
    /// Show the plan and the verdict, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Apply only if the device is as it was for this output of --dry-run --json
    #[arg(long, value_name = "FILE", conflicts_with = "dry_run")]
    pub plan: Option<PathBuf>,
    /// Apply the project with this remedy for its load, and write that to its remedy.ron
    #[arg(long, value_name = "REMEDY", value_parser = remedy())]
    pub remedy: Option<RemedyKind>,
    /// Do not wait for the end of the probation
    #[arg(long)]
    pub no_wait: bool,
}

#[derive(Args)]
pub struct History {
    #[command(flatten)]
    pub remote: Remote,
    /// How many entries to show
    #[arg(long, value_name = "COUNT", default_value_t = 20)]
    pub last: u32,
}

#[derive(Args)]
pub struct Mode {
    /// A mode, such as Heavy.Fast
    #[arg(required_unless_present = "auto")]
    pub name: Option<String>,
    /// Let the agent decide again, and forget the faults that it knows of
    #[arg(long, conflicts_with = "name")]
    pub auto: bool,
    #[command(flatten)]
    pub remote: Remote,
}

#[derive(Args)]
pub struct Edit {
    /// The block, as Resource.Block
    pub block: String,
    /// A file of edits
    pub file: PathBuf,
    #[command(flatten)]
    pub remote: Remote,
}

#[derive(Args)]
pub struct Force {
    /// The pin, as Resource.Block.PIN
    pub pin: String,
    /// An IEC 61131-3 literal
    #[arg(required_unless_present = "release", allow_negative_numbers = true)]
    pub value: Option<String>,
    /// End the force; the pin keeps its value until something sets it
    #[arg(long, conflicts_with = "value")]
    pub release: bool,
    #[command(flatten)]
    pub remote: Remote,
}

/// A TIME literal, whose `T#` may be left out.
pub fn duration(text: &str) -> Result<Nanos, String> {
    let literal = if text.contains('#') { text.to_owned() } else { format!("T#{text}") };
    let literal = bumpless_formats::parse_value(&literal, Span::default());
    let value = Compiler::new(Arc::default()).constant(&literal, &Scope::default(), None).ok();
    let is_time = |value: &bumpless_model::Value| {
        matches!(value.data_type.elementary(), Some(Elementary::Time | Elementary::Ltime))
    };
    match value.filter(is_time).as_ref().map(|value| value.as_ref().view()) {
        Some(View::Signed(nanos @ 0..)) => Ok(nanos),
        _ => Err("write a duration with its unit, such as T#10s, 10s or 1m30s".into()),
    }
}

/// Those that a runtime can apply.
fn remedy() -> impl TypedValueParser<Value = RemedyKind> {
    let kinds = || RemedyKind::ALL.into_iter().filter(|own| *own != RemedyKind::CommonWcet);
    PossibleValuesParser::new(kinds().map(RemedyKind::name))
        .try_map(move |name| kinds().find(|own| own.name() == name).ok_or("no such remedy"))
}

fn trigger(text: &str) -> Result<(String, Nanos), String> {
    match text.rsplit_once('@') {
        Some((pin, time)) => Ok((pin.to_owned(), duration(time)?)),
        None => Ok((text.to_owned(), 0)),
    }
}
