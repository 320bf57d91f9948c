//! `bumpless demo festo-enas`: five devices agree on their modes while machines break and are repaired.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_device::{Clock, Device};
use bumpless_model::Nanos;
use bumpless_model::command::Reading;
use bumpless_model::report::Management;
use bumpless_model::supervision::Supervision;
use bumpless_simulator::Simulation;
use include_dir::{Dir, include_dir};
use parking_lot::Mutex;
use tokio_modbus::client::Writer;

use super::{ANY_PORT, STAY_HINT};
use crate::arguments::Demo;
use crate::coordination::Prepared;
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::isolation::Isolated;
use crate::listeners::serve_http;
use crate::output::say;
use crate::project::Loaded;
use crate::stop::Stop;
use crate::system::System;

static PROJECT: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../configs/festo-enas");

const SECOND: Nanos = 1_000_000_000;
const PLANT: &str = "Plant";
const BUS: &str = "Bus";
const COUNTS: [&str; 4] =
    ["Main.Line.Fed", "Main.Line.Singles", "Main.Line.Doubles", "Main.Line.Lost"];

/// What is said, the plant's points that are set, and the seconds for which to watch.
type Scene = (&'static str, &'static [(&'static str, u16)], i64);

const STORY: [Scene; 9] = [
    ("Few orders: light production, one piece in each tin.", &[], 5),
    ("Many orders: both drills work, and two pieces go in each tin.", &[("Orders", 100)], 75),
    ("Drill 1 breaks, and both plants slow down.", &[("BreakDrill1", 1)], 30),
    ("Drill 2 breaks too, and both plants stop.", &[("BreakDrill2", 1)], 15),
    (
        "Both are repaired, and the orders are gone.",
        &[("Orders", 0), ("BreakDrill1", 0), ("BreakDrill2", 0)],
        10,
    ),
    ("Jack 1 breaks, and jack 2 stands in.", &[("BreakJack1", 1)], 5),
    ("Many orders again. High production is rejected three times.", &[("Orders", 100)], 20),
    ("The jack is repaired, so nothing stands in its way any more.", &[("BreakJack1", 0)], 40),
    ("The orders are done.", &[("Orders", 0)], 30),
];

/// How the plant is reached, and how its time passes.
enum Stage {
    Real { hosts: Vec<Host>, plant: SocketAddr },
    Virtual { system: Box<System>, simulation: Simulation },
}

pub fn demo(&Demo { speed, stay, .. }: &Demo, stop: &Stop) -> Outcome {
    let free = TcpListener::bind(ANY_PORT).and_then(|own| own.local_addr());
    let plant = free.map_err(|error| Failure::system("cannot find a free port", &error))?;
    let (folder, project) = super::unpack(&PROJECT, plant)?;
    let news = Arc::<Mutex<Vec<String>>>::default();
    let listen = |host: &Host| {
        let (news, device) = (news.clone(), host.device.name().to_owned());
        host.device.listen(Box::new(move |entry| {
            let is_news =
                |line: &&String| entry.action == "coordination" && !line.contains("gives it");
            news.lock()
                .extend(entry.details.iter().filter(is_news).map(|own| format!("{device}, {own}")));
        }));
    };
    let (stage, _coordination) = if speed.is_some() {
        let simulation = Simulation::starting_at(0);
        let system = System::start(&project, &simulation, false, listen)?.into();
        say!("Plant:   simulated, on a virtual clock");
        (Stage::Virtual { system, simulation }, None)
    } else {
        let hosts = start(&project, stop, listen)?;
        let coordination = Prepared::new(None, &["demo"], true, None)?.spawn(&hosts, None, None)?;
        say!("Plant:   simulated, behind Modbus TCP on {plant}");
        say!("         This takes four minutes. `--speed 20` takes twelve seconds.");
        (Stage::Real { hosts, plant }, Some(coordination))
    };
    let mut listeners = Vec::new();
    if let Stage::Real { hosts, .. } = &stage {
        for (host, spec) in hosts.iter().rev().zip(&project.devices) {
            listeners.push(super::listen(host, spec, folder.path())?);
        }
    }
    let console = speed.is_none().then(|| serve_http(ANY_PORT, &listeners)).transpose()?;
    console.iter().for_each(|(_, url)| say!("Console: {url}{}", if stay { "" } else { STAY_HINT }));
    let agents: Vec<_> = stage.devices().into_iter().filter(|own| own.name() != PLANT).collect();
    let row = |cells: Vec<String>| cells.iter().map(|own| format!("{own:<19}")).collect::<String>();
    say!("Devices: FESTO's three units, and the jacks and grippers of EnAS\n");
    say!("{:9}{}", "", row(agents.iter().map(|own| own.name().to_owned()).collect()).trim_end());

    let (began, mut second, mut shown) = (Instant::now(), 0, String::new());
    for (number, (text, settings, seconds)) in (1..).zip(STORY) {
        say!("\n{number}. {text}");
        settings.iter().try_for_each(|(point, value)| stage.set(&project, point, *value))?;
        for _ in 0..seconds {
            second += 1;
            stage.advance(second * SECOND);
            let wall = Duration::from_secs(second.unsigned_abs()) / speed.unwrap_or(1);
            if stop.wait(Some(began + wall)).is_some() {
                return Ok(Exit::Done);
            }
            news.lock().drain(..).for_each(|line| say!("{second:5} s  ({line})"));
            let modes =
                row(agents.iter().filter_map(|own| Some(own.status().agent?.mode)).collect());
            if std::mem::replace(&mut shown, modes) != shown {
                say!("{second:5} s  {}", shown.trim_end());
            }
        }
    }
    let plant = stage.devices().into_iter().filter(|own| own.name() == PLANT);
    let counts: Vec<_> = plant
        .flat_map(|own| own.read(&COUNTS))
        .filter_map(|own| match own? {
            Reading::Data { value, .. } => Some(value.to_string()),
            Reading::Event { .. } => None,
        })
        .collect();
    if let [fed, singles, doubles, lost] = &counts[..] {
        say!(
            "\nPieces fed: {fed}. Tins stored: {singles} with one piece, {doubles} with two. Pieces lost: {lost}."
        );
    }
    console.iter().filter(|_| stay).for_each(|(_, url)| super::stay(url, stop));
    Ok(Exit::Done)
}

fn start(project: &Loaded, stop: &Stop, listen: impl Fn(&Host)) -> Result<Vec<Host>, Failure> {
    let (verifier, mut hosts) = (Arc::new(Isolated::default()), Vec::new());
    for spec in &project.devices {
        let host = Host::new(project, spec, Clock::Real, verifier.clone(), stop.switch("KILL"))?;
        listen(&host);
        let report = host.start(project, spec, Default::default());
        if !report.accepted {
            return Err(report.into());
        }
        // The plant comes first, and must stop last.
        hosts.insert(0, host);
    }
    Ok(hosts)
}

/// As an operator's panel would.
fn write(plant: SocketAddr, address: &str, value: u16) -> Result<(), Box<dyn std::error::Error>> {
    let (table, number) = address.split_at_checked(1).unwrap_or_default();
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let mut client = tokio_modbus::client::tcp::connect(plant).await?;
        match table {
            "c" => client.write_single_coil(number.parse()?, value != 0).await??,
            _ => client.write_single_register(number.parse()?, value).await??,
        }
        Ok(())
    })
}

impl Stage {
    fn devices(&self) -> Vec<Arc<Device>> {
        match self {
            Self::Real { hosts, .. } => hosts.iter().rev().map(|own| own.device.clone()).collect(),
            Self::Virtual { system, .. } => system.devices(),
        }
    }

    fn set(&self, project: &Loaded, point: &str, value: u16) -> Result<(), Failure> {
        let cannot =
            |why: &dyn std::fmt::Display| Failure::system(&format!("cannot set {point}"), why);
        match self {
            Self::Real { plant, .. } => {
                let drivers = project
                    .devices
                    .iter()
                    .filter(|own| own.name == PLANT)
                    .flat_map(|own| &own.drivers);
                let mut points =
                    drivers.flat_map(|own| &own.points).filter(|own| own.name.is(point));
                points
                    .try_for_each(|own| write(*plant, &own.address.text, value))
                    .map_err(|why| cannot(&why))
            }
            Self::Virtual { .. } => {
                let plant = self.devices().into_iter().filter(|own| own.name() == PLANT);
                let mut points = plant.filter_map(|own| own.io().simulated());
                points
                    .try_for_each(|own| own.set_input(BUS, point, value.into()))
                    .map_err(|why| cannot(&why))
            }
        }
    }

    fn advance(&self, until: Nanos) {
        if let Self::Virtual { system, simulation } = self {
            _ = simulation.run(&system.devices(), &**system, Vec::new(), Some(until));
        }
    }
}
