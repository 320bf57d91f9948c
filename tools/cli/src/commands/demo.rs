//! `bumpless demo`: a real device, a real Modbus server and a real OPC UA client, in one process.

mod festo_enas;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_access::Client;
use bumpless_device::Clock;
use bumpless_model::Nanos;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{Counters, Report};
use include_dir::{Dir, include_dir};
use tempfile::TempDir;

use crate::arguments::{Demo, Serving};
use crate::exit::{Exit, Failure, Outcome};
use crate::host::Host;
use crate::isolation::Isolated;
use crate::listeners::{self, Addresses, Listeners};
use crate::output::{self, counted, say};
use crate::plant::Plant;
use crate::project::{self, Loaded};
use crate::stop::{self, Stop};

static TANK: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../configs/tank");

const ANY_PORT: &str = "127.0.0.1:0";
const USUAL_PLANTS: [&str; 2] = ["127.0.0.1:1502", "127.0.0.1:1503"];
const STAY_HINT: &str = " (`--stay` keeps it running)";
const LEVEL: &str = "Control.Gauge.Percent";
const PUMP: &str = "Control.Drive.Speed";
const CYCLES: &str = "Control.Drive.Cycles";
const LINE_GAP: Duration = Duration::from_millis(500);
const BAR_WIDTH: usize = 40;

pub fn demo(arguments: &Demo) -> Outcome {
    let stop = Stop::on_signals()?;
    let is_tank = arguments.name.eq_ignore_ascii_case("tank");
    if is_tank && arguments.speed.is_some() || !is_tank && arguments.plant.is_some() {
        return Err(Failure::usage(
            "this option is for the other demo",
            "see `bumpless demo --help`",
        ));
    } else if !is_tank {
        return festo_enas::demo(arguments, &stop);
    }
    let (address, _) = listeners::resolve(arguments.plant.as_deref().unwrap_or(ANY_PORT))?;
    let plant = Plant::start(&address)
        .map_err(|error| Failure::system(&format!("cannot listen on {address}"), &error))?;
    say!("Plant:      a simulated tank, behind Modbus TCP on {}", plant.address);
    if arguments.plant.is_some() {
        stop.wait(None);
        return Ok(Exit::Done);
    }

    let (folder, mut project) = unpack(&TANK, plant.address)?;
    project.devices[0].opcua = Some(ANY_PORT.into());
    let spec = &project.devices[0];
    let host =
        Host::new(&project, spec, Clock::Real, Arc::new(Isolated::default()), stop.switch("KILL"))?;
    let listeners = [listen(&host, spec, folder.path())?];
    let report = host.start(&project, spec, Default::default());
    if !report.accepted {
        return Err(report.into());
    }
    let url = listeners[0]
        .opcua
        .as_ref()
        .map(|server| format!("opc.tcp://{}", server.local_addr()))
        .unwrap_or_default();
    let show =
        Show { client: Client::connect(&url)?, folder: folder.path(), stop, began: Instant::now() };
    for own in show.client.status()?.containers {
        say!(
            "Controller: {} as native code, under {}",
            counted(own.blocks, "block"),
            own.actual_policy
        );
    }
    report.diagnostics.iter().for_each(|warning| say!("            ({})", warning.message));
    say!("Client:     OPC UA to {url}");

    let (_console, url) = listeners::serve_http(ANY_PORT, &listeners)?;
    say!("Console:    {url}{}", if arguments.stay { "" } else { STAY_HINT });
    let exit = show.play(arguments.phase);
    if arguments.stay && exit.is_ok() {
        stay(&url, &show.stop);
    }
    drop((show, host));
    say!("\nStopped. The plant's pump is at {} %, its safe value being 0 %.", plant.pump_speed());
    exit
}

/// With the plant's real address in its file, so that a swap from the console keeps it.
fn unpack(example: &Dir<'_>, plant: SocketAddr) -> Result<(TempDir, Loaded), Failure> {
    let write = || -> std::io::Result<_> {
        let folder = tempfile::tempdir()?;
        example.extract(folder.path())?;
        let file = folder.path().join(bumpless_formats::PROJECT_FILE);
        let text = std::fs::read_to_string(&file)?;
        let moved =
            USUAL_PLANTS.iter().fold(text, |text, own| text.replace(own, &plant.to_string()));
        std::fs::write(file, moved).map(|()| folder)
    };
    let folder = write().map_err(|error| Failure::system("cannot unpack the demo", &error))?;
    let project = project::load(Some(folder.path()), &[], &[])?;
    Ok((folder, project))
}

/// On loopback, and without accounts.
fn listen(host: &Host, spec: &DeviceSpec, folder: &Path) -> Result<Listeners, Failure> {
    let serving = Serving { files: Some(folder.join("files")), ..Serving::default() };
    let addresses = Addresses::of(spec, true, &serving, folder)?;
    addresses.govern(host);
    addresses.listen(host)
}

fn stay(url: &str, stop: &Stop) {
    if !stop.has_come() {
        say!("\nIt goes on, with the console on {url}. Ctrl+C ends it.");
        stop.wait(None);
    }
}

struct Show<'a> {
    client: Client,
    folder: &'a Path,
    stop: Stop,
    began: Instant,
}

impl Show<'_> {
    fn play(&self, phase: Nanos) -> Outcome {
        say!("\n1. On/off control keeps the level between 52 % and 68 %.\n");
        if !self.follow(phase)? {
            return Ok(Exit::Done);
        }
        say!("\n2. A change with a mistake in it is refused whole. The plant feels nothing.\n");
        let mistake = self.apply("mistake.commands")?;
        say!("\n3. The swap to PID control, with a set point of 60 %.\n");
        let before = self.counters()?;
        let swap = self.apply("pid.commands")?;
        if mistake.accepted || !swap.accepted {
            return Ok(Exit::Refused);
        }
        say!("\n4. PID takes over from the pump's present speed. The cycle count goes on.\n");
        self.follow(phase)?;
        let after = self.counters()?;
        say!(
            "\nMissed cycles: {} of {} since just before the swap, {} of {} in all.",
            after.missed_cycles - before.missed_cycles,
            after.cycles + after.missed_cycles - before.cycles - before.missed_cycles,
            after.missed_cycles,
            after.cycles + after.missed_cycles,
        );
        Ok(Exit::Done)
    }

    fn counters(&self) -> Result<Counters, Failure> {
        Ok(self.client.status()?.containers.first().map(|own| own.counters).unwrap_or_default())
    }

    /// Shows live values for a while. Returns false if the user has had enough.
    fn follow(&self, duration: Nanos) -> Result<bool, Failure> {
        let end = stop::after(duration);
        say!("    time  cycles    pump   level");
        loop {
            if self.stop.wait(Some(Instant::now() + LINE_GAP)).is_some() {
                return Ok(false);
            }
            let values = self.client.read(&[CYCLES, PUMP, LEVEL])?;
            let number = |index: usize| {
                values.get(index).and_then(|own| own.as_ref()?.parse().ok()).unwrap_or(f64::NAN)
            };
            let (cycles, pump, level) = (number(0), number(1), number(2));
            let bar =
                "#".repeat((level.clamp(0.0, 100.0) / 100.0 * BAR_WIDTH as f64).round() as usize);
            let seconds = self.began.elapsed().as_secs_f64();
            say!("  {seconds:4.1} s {cycles:7} {pump:5.1} % {level:5.1} %  |{bar:BAR_WIDTH$}|");
            if end.is_some_and(|end| Instant::now() + LINE_GAP > end) {
                return Ok(true);
            }
        }
    }

    fn apply(&self, change: &str) -> Result<Report, Failure> {
        let source = bumpless_formats::read_source(&self.folder.join("changes").join(change))?;
        let report = self.client.apply(source.text())?;
        if report.accepted {
            say!("Plan:");
            output::plan(&report.plan);
        }
        report
            .diagnostics
            .iter()
            .for_each(|own| say!("  {}[{}]: {}", own.severity, own.code, own.message));
        output::outcome(&report);
        Ok(report)
    }
}
